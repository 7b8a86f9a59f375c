"""Arrays that a problem file names, as in "plant.mat:A1". Nothing is unpickled."""

import io
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem import limits

_REFERENCE = re.compile(r"(.{1,1000}\.(?:mat|npz|npy))(?:\s*:\s*+(.+))?", re.IGNORECASE)
_MAX_ENTRIES = limits.MAX_STATES * max(limits.MAX_STATES, limits.MAX_INPUTS)
_MAX_BYTES = 16 * _MAX_ENTRIES + 4096  # enough for a sparse or a complex matrix
_MAT_HEADER = 128
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15
_MAT_OBJECT = 17  # the class of a string, a table or any other classdef object
_MAT_NUMBERS = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16)
_MAT_CLASSES = re.compile(r"double|single|sparse|logical|u?int\d+")


class MatrixFiles:
    """Reads each array once, relative to `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[str, np.ndarray] = {}

    def resolve(self, value: Any, key: str) -> Any:
        """The array that `value` names, or `value` itself if it names none."""
        match = _REFERENCE.fullmatch(value.strip()) if isinstance(value, str) else None
        if match is None:
            return value
        if value not in self._read:
            try:
                self._read[value] = _read(self._folder / match[1].replace("\\", "/"), match[2])
            except InputError as error:
                raise InputError(f"{key}: {match[1]}: {error}") from None
            if sum(array.size for array in self._read.values()) > 2 * limits.MAX_MATRIX_ENTRIES:
                raise InputError(
                    f"{key}: the matrices pass the limit of {limits.MAX_MATRIX_ENTRIES:,} entries."
                )
        return self._read[value]


def _read(path: Path, name: str | None) -> np.ndarray:
    try:
        if not path.is_file():
            raise InputError(f"found no file {path}; a path is relative to the problem file.")
        if (size := path.stat().st_size) > limits.MAX_MATRIX_FILE_BYTES:
            raise InputError(
                f"found {size:,} bytes; the limit is {limits.MAX_MATRIX_FILE_BYTES:,}."
            )
        reader = {"mat": _from_mat, "npz": _from_npz, "npy": _from_npy}[path.name[-3:].lower()]
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            array = reader(file, name)
    except InputError:
        raise
    except Exception as error:  # each reader fails on a damaged file in many ways
        raise InputError(f"cannot read it ({str(error)[:200]}); save it again.") from None
    _require_small_and_real(array.shape, array.dtype)
    return array.astype(float)


def _require_small_and_real(shape: Sequence[int], dtype: np.dtype | None = None) -> None:
    if dtype is not None and dtype.kind not in "iufb":
        found = "Python objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"found {found}; expected real numbers.")
    size = " x ".join(map(str, shape))
    if len(shape) > 2:
        raise InputError(f"found a {size} array; expected a matrix. Save each under its own name.")
    if min(shape, default=0) < 0 or math.prod(max(side, 1) for side in shape) > _MAX_ENTRIES:
        raise InputError(f"found a {size} array; the limit is {_MAX_ENTRIES:,} entries.")


def _chosen(name: str | None, names: Sequence[str]) -> str:
    if name is None and len(names) != 1:
        raise InputError(
            f"found {len(names)} arrays ({shown(list(names))}); expected one, or a name after a "
            'colon, as in "plant.mat:A1".'
        )
    if name is not None and name not in names:
        raise InputError(unknown_name("array", name, names[:1000]))
    return name or names[0]


def _from_npy(file: IO[bytes], name: str | None = None) -> np.ndarray:
    if name is not None:
        raise InputError(f"found the name {shown(name)}; a .npy file holds one array, unnamed.")
    npy, data = np.lib.format, io.BytesIO(file.read(_MAX_BYTES))
    old = npy.read_magic(data) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(data)
    _require_small_and_real(shape, dtype)
    data.seek(0)
    return npy.read_array(data, allow_pickle=False)


def _from_npz(file: IO[bytes], name: str | None) -> np.ndarray:
    with zipfile.ZipFile(file) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        member = members[_chosen(name, list(members))]
        if member.file_size > _MAX_BYTES:
            raise InputError(
                f"found an array of {member.file_size:,} bytes; the limit is "
                f"{_MAX_ENTRIES:,} entries."
            )
        # The other methods of zipfile inflate without a bound.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("found an unusual compression; expected a file from numpy.savez.")
        with archive.open(member) as stream:
            return _from_npy(stream)


def _from_mat(file: IO[bytes], name: str | None) -> np.ndarray:
    import scipy.io

    header = file.read(_MAT_HEADER)
    if not header.endswith((b"\0\1IM", b"\1\0MI")):
        found = "version 7.3" if b"7.3" in header[:20] else "no MAT-file of version 6 or 7"
        raise InputError(f"found {found}; save it with save('plant.mat', '-v7').")
    order = "<" if header.endswith(b"IM") else ">"
    listing, names = {}, []
    for place, element in _variables(file, order, 1024):
        label, shape, kind = _describe(header, element, order)
        if not label.startswith("__"):
            listing[label] = place, shape, kind
            names.append(label)
    name = _chosen(name, names)
    place, shape, kind = listing[name]
    if not _MAT_CLASSES.fullmatch(kind):
        raise InputError(f"found {name} of class {kind}; expected a numeric matrix of its own.")
    _require_small_and_real(shape)
    file.seek(place)
    _, element = next(_variables(file, order, _MAX_BYTES))
    _require_sound(element, order)
    array = scipy.io.loadmat(io.BytesIO(header + element))[name]
    if isinstance(array, np.ndarray):
        return array
    array.check_format(full_check=True)
    if (array.indptr[1:] < array.indptr[:-1]).any():  # which that skips if the last one is 0
        raise ValueError("a variable is damaged")
    return array.toarray()


def _describe(header: bytes, element: bytes, order: str) -> tuple[str, Sequence[int], str]:
    """A variable's name, shape and class."""
    import scipy.io

    if struct.unpack_from(f"{order}I", element, 16)[0] & 0xFF != _MAT_OBJECT:
        return scipy.io.whosmat(io.BytesIO(header + element))[0]
    # SciPy cannot list an object. After its flags come its name, its type system and its class.
    name, _, kind = (data.decode("latin-1") for _, data in islice(_parts(element, order), 1, 4))
    return name, (), kind


def _variables(file: IO[bytes], order: str, most: int) -> Iterator[tuple[int, bytes]]:
    """Where each variable starts, and at most `most` bytes of it: SciPy inflates with no bound."""
    for _ in range(limits.MAX_KEYS):
        place, tag = file.tell(), file.read(8)
        if len(tag) < 8:
            return
        kind, size = struct.unpack(f"{order}II", tag)
        data = file.read(min(size, 2 * most))
        file.seek(place + 8 + size)
        element = (
            zlib.decompressobj().decompress(data, most) if kind == _MAT_COMPRESSED else tag + data
        )
        if struct.unpack_from(f"{order}I", element)[0] != _MAT_MATRIX:
            raise ValueError("a variable is damaged")
        yield place, element
    raise InputError(f"found more variables than the limit of {limits.MAX_KEYS:,}.")


def _require_sound(element: bytes, order: str) -> None:
    """SciPy's compiled reader trusts each part's type and size, and crashes on a damaged one."""
    if any(kind not in _MAT_NUMBERS for kind, _ in _parts(element, order)):
        raise ValueError("a variable is damaged")


def _parts(element: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type and the data of each part of a variable."""
    place = 8
    while place < len(element):
        kind, size = struct.unpack_from(f"{order}II", element, place)
        start = place + 8
        if kind >> 16:  # a part of at most 4 bytes shares its tag
            kind, size, start = kind & 0xFFFF, min(kind >> 16, 4), place + 4
        if start + size > len(element):
            raise ValueError("a variable is damaged")
        yield kind, element[start : start + size]
        place = start + size + -(start + size) % 8
