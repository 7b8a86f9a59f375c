"""Output files: checked before the work begins, and written whole or not at all."""

import contextlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterable
from pathlib import Path

from pyomo_switch._errors import InputError

Pathlike = str | os.PathLike[str]

_INPUT_SUFFIXES = (".toml", ".mat", ".npz", ".npy")


def check_outputs(paths: Iterable[Pathlike | None], inputs: Collection[Pathlike] = ()) -> None:
    """Refuse now any path that could not be written later, or that would destroy an input."""
    taken = set()
    for path in (path for path in paths if path is not None):
        try:
            target = _target(path)
            if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
                raise InputError(f"{path}: found a folder; expected the name of a file to write.")
            if target.exists() and any(target.samefile(each) for each in inputs):
                raise InputError(
                    f"{path}: this is the input file of a problem or series; choose another name."
                )
            if target.suffix.lower() in _INPUT_SUFFIXES:
                raise InputError(f"{path}: {target.suffix} is for inputs; choose another name.")
            if _is_device(target):
                continue
            if target in taken:
                raise InputError(f"{path}: two outputs would go there; give each its own file.")
            if not target.parent.is_dir():
                raise InputError(f"{path}: there is no folder {target.parent}; make it first.")
            if target.exists() and not os.access(target, os.W_OK):
                raise InputError(f"{path}: the file is read-only; choose another name.")
            tempfile.TemporaryFile(dir=target.parent).close()
            taken.add(target)
        except OSError as error:
            raise _unwritable(path, error) from None


def check_suffix(path: Pathlike, suffixes: Collection[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        found = f"the ending {suffix}" if suffix else "no ending"
        raise InputError(f"{path}: found {found}; expected one of: {', '.join(suffixes)}.")
    return suffix


def write_whole(path: Pathlike, data: bytes) -> None:
    """Readers see the old file or the new one, even after a kill or with a second writer."""
    target = _target(path)
    draft = target.parent / f".pyomo-switch-{secrets.token_hex(8)}.tmp"
    try:
        if _is_device(target):
            target.write_bytes(data)
            return
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _target(path: Pathlike) -> Path:
    """A link is followed, so that it stays a link."""
    given = Path(os.path.expanduser(path))
    return given if _is_device(given) else Path(os.path.realpath(given))


def _is_device(path: Path) -> bool:
    """A pipe or a terminal is written to, never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _unwritable(path: Pathlike, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write there: {error.strerror or error}.")
