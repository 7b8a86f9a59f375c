"""Solvers' executables: where they are, what they need around them, and whether they start."""

import functools
import os
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass

_LIBRARY_PATHS = ("PATH",) if os.name == "nt" else ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")


@dataclass(frozen=True)
class Search:
    """The outcome of looking for an executable."""

    path: str | None  # the first that starts
    version_text: str  # its answer to -v
    broken: list[str]  # a sentence on each one before it


class _CannotStartError(Exception):
    pass


def search_executable(name: str) -> Search:
    """Look on PATH, then in the IDAES bin folder. SCIP is always the library."""
    folders = [] if name in ("scip", "highs") else [*os.get_exec_path(), _idaes_bin()]
    found = (shutil.which(name, path=folder or os.curdir) for folder in folders)
    return first_that_starts(found)


def first_that_starts(paths: Iterable[str | None]) -> Search:
    broken: list[str] = []
    for path in dict.fromkeys(os.path.abspath(path) for path in paths if path):
        try:
            return Search(path, _version_text(path, os.stat(path).st_mtime_ns), broken)
        except (OSError, _CannotStartError) as error:
            broken.append(f"{path} cannot start: {error}")
    return Search(None, "", broken)


def environment(libraries: list[str] | None = None) -> dict[str, str]:
    """This process's, plus the IDAES bin folder and the `libraries` of external functions."""
    variables = dict(os.environ)
    if os.path.isdir(folder := _idaes_bin()):
        for name in _LIBRARY_PATHS:
            variables[name] = os.pathsep.join(filter(None, [variables.get(name), folder]))
    if libraries:
        listed = dict.fromkeys([*variables.get("AMPLFUNC", "").splitlines(), *libraries])
        variables["AMPLFUNC"] = "\n".join(listed)
    return variables


def _idaes_bin() -> str:
    # Importing idaes to ask would edit PATH, make folders and reconfigure logging.
    if "IDAES_DATA" in os.environ:
        return os.path.abspath(os.path.join(os.environ["IDAES_DATA"], "bin"))
    if os.name == "nt":
        return os.path.join(os.environ.get("LOCALAPPDATA", ""), "idaes", "bin")
    return os.path.expanduser("~/.idaes/bin")


@functools.cache
def _version_text(path: str, _modified: int) -> str:
    """A failure is raised, and so not cached: the missing library may yet be installed."""
    try:
        said = subprocess.run(
            [path, "-v"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=environment(),
            timeout=2,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return ""  # it runs, on a busy machine
    if said.returncode and not said.stdout.strip():
        last_output = " ".join(said.stderr.decode(errors="replace").split())[-300:]
        raise _CannotStartError(last_output or f"exit status {said.returncode}")
    return said.stdout.decode(errors="replace")
