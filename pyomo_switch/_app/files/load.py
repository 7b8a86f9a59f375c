"""`load`: a problem from a file or from the bundled models."""

import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

from pyomo_switch._app.files.bundled import bundled_models
from pyomo_switch._app.files.matrices import MatrixFiles
from pyomo_switch._app.files.text import parse
from pyomo_switch._characters import decode
from pyomo_switch._errors import InputError, require_known, shown, unknown_name
from pyomo_switch._problem import Problem, arrays
from pyomo_switch._problem.limits import MAX_FILE_BYTES
from pyomo_switch._problem.tables import field_names

FORMAT = 2
_KEYS = field_names(Problem)
_REQUIRED = {
    "x0": "the initial state, above the first [table]",
    "horizon": "a [horizon] table with steps and dt",
    "modes": "a [[modes]] table for each mode",
}


def load(source: str | os.PathLike[str]) -> Problem:
    """The problem in a TOML or JSON file, or the bundled model of that name.

    Loading never runs code. Any fault is an InputError that names the file and the key.
    """
    return load_with_files(source)[0]


def load_with_files(source: str | os.PathLike[str]) -> tuple[Problem, list[Path]]:
    """The problem, and the files of it and of its series, which no output may replace."""
    path = locate(source)
    guess = ""
    try:
        text, guessed = decode(_read(path))
        if guessed:
            guess = " The file is not UTF-8 and was read as Windows-1252; save it as UTF-8."
        table = parse(text, path.suffix.lower() == ".json")
        fields = _with_matrices(_fields(table), path.parent)
        series_files = _locate_series(fields.get("series"), path.parent)
        problem = Problem(**fields)
    except InputError as error:
        raise InputError(f"{os.fspath(source)}: {error}{guess}") from None
    if guessed and (word := _first_foreign_word(problem)):
        warnings.warn(
            f"{os.fspath(source)}: check that {shown(word)} is right.{guess}", stacklevel=3
        )
    return problem, [path, *series_files]


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that `source` stands for. One that exists wins over a bundled model."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"problem: found {shown(source)}; expected a path or a model's name.")
    name, models = os.fspath(source), bundled_models()
    path = os.path.expanduser(name)
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    if (model := arrays.plain(name).casefold()) in models:
        return models[model]
    if os.path.isdir(path):
        raise InputError(f"{name}: found a folder; expected a TOML or JSON file.")
    raise InputError(f"{name}: no such file, and an {unknown_name('model', name, models)}")


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"found more than the limit of {MAX_FILE_BYTES:,} bytes; keep large matrices in a "
            ".mat or .npz file."
        )
    return data


def _fields(table: dict[str, Any]) -> dict[str, Any]:
    version = arrays.whole(table.get("format", FORMAT), "format", 1)
    if version > FORMAT:
        raise InputError(
            f"format: found {version}, but this release reads formats up to {FORMAT}; "
            "upgrade pyomo-switch."
        )
    require_known("key", table, [*_KEYS, "format"])
    fields = {key: value for key, value in table.items() if key in _KEYS and value is not None}
    for key, expected in _REQUIRED.items():
        if key not in fields:
            raise InputError(f"{key}: found nothing; expected {expected}.")
    return fields


def _with_matrices(fields: dict[str, Any], folder: Path) -> dict[str, Any]:
    files = MatrixFiles(folder)

    def resolve(table: Any, prefix: str, *keys: str) -> None:
        for key in keys:
            if isinstance(table, dict) and key in table:
                table[key] = files.resolve(table[key], prefix + key)

    resolve(fields, "", "x0")
    resolve(fields.get("cost"), "cost.", "terminal", "running", "stage", "target", "switch")
    if isinstance(switches := fields.get("switches"), dict):
        for name, switch in switches.items():
            resolve(switch, f"switches.{name}.", "cost")
    if isinstance(modes := fields["modes"], list):
        for index, mode in enumerate(modes):
            modes[index] = files.resolve(mode, f"modes[{index + 1}]")
            resolve(mode, f"modes[{index + 1}].", "A", "b", "B", "running", "stage")
    return fields


def _locate_series(series: Any, folder: Path) -> list[Path]:
    """Make each `file` relative to the problem file, and list them."""
    found = []
    for table in series.values() if isinstance(series, dict) else ():
        if isinstance(table, dict) and isinstance(table.get("file"), str):
            table["file"] = folder / os.path.expanduser(table["file"].strip().replace("\\", "/"))
            found.append(table["file"])
    return found


def _first_foreign_word(problem: Problem) -> str | None:
    """A name or an expression that another code page would read differently."""
    cost = vars(problem.cost).values() if problem.cost else ()
    texts = [*problem.states, *problem.inputs, *problem.parameters, *cost]
    texts += [*problem.series, *problem.switches]
    texts += [[mode.name, mode.rhs] for mode in problem.modes]
    everything = arrays.plain(json.dumps(texts, ensure_ascii=False, default=lambda _: None))
    return next((word for word in re.findall(r'[^\s"]+', everything) if not word.isascii()), None)
