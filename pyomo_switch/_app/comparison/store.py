"""A sweep's folder: one JSON file for each run, so that a kill can spoil none."""

import json
from pathlib import Path
from typing import Any

from pyomo_switch._errors import InputError, shown
from pyomo_switch._output import Pathlike, check_outputs, write_whole

FORMAT = 1

Saved = dict[str, Any]  # docs/comparing.md lists the keys

_KINDS = {"key": str, "status": str, "message": str, "problem": dict, "options": dict}


class Store:
    def __init__(self, folder: Pathlike) -> None:
        self._folder = Path(folder).expanduser()

    def prepare(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self._folder}: cannot make the folder: {error.strerror}.") from None
        check_outputs([self._path("any")])

    def save(self, run: Saved) -> None:
        text = json.dumps({"format": FORMAT, **run}, allow_nan=False)
        write_whole(self._path(run["key"]), f"{text}\n".encode())

    def find(self, key: str) -> Saved | None:
        return _read(self._path(key)) if self._path(key).exists() else None

    def everything(self) -> list[Saved]:
        runs = [_read(path) for path in sorted(self._folder.glob("run-*.json"))]
        if not runs:
            raise InputError(f"{self._folder}: found no saved runs; name the problems to run.")
        return sorted(runs, key=lambda run: run["place"])

    def _path(self, key: str) -> Path:
        return self._folder / f"run-{key}.json"


def _read(path: Path) -> Saved:
    try:
        run = json.loads(path.read_bytes())
        if (version := run.pop("format")) != FORMAT:
            raise InputError(
                f"{path}: found format {shown(version)}, but this release reads format {FORMAT}; "
                "upgrade pyomo-switch."
            )
        kinds = _KINDS | {"place": int, "versions": dict, "result": dict | None}
        if all(isinstance(run[key], kind) for key, kind in kinds.items()):  # type: ignore[arg-type]
            return run
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(f"{path}: found no saved run in it; delete it, and that run is made again.")
