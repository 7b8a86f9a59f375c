import io
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import pyomo_switch as ps

A = np.array([[-3.0, 1.0], [4.0, 2.0]])
pytestmark = pytest.mark.usefixtures("here")


def load(reference, folder=Path(), more=""):
    (folder / "p.toml").write_text(
        f"x0 = [1, 1]\nhorizon = {{ steps = 2, dt = 1 }}\n[[modes]]\nA = '{reference}'\n{more}"
    )
    return ps.load(folder / "p.toml")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("kind", [np.asarray, np.int16, np.float32, scipy.sparse.csc_array])
def test_mat(compressed, kind):
    others = {"note": "text", "s": {"a": 1}, "log": np.zeros((600, 600))}
    scipy.io.savemat("plant.mat", {**others, "A1": kind(A), "z": 1}, do_compression=compressed)
    assert np.array_equal(load("plant.mat:A1").modes[0].A, A)


def mat_part(kind, data):
    if len(data) in range(1, 5):
        return struct.pack("<HH4s", kind, len(data), data)
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("name", "kind"), [("label", "string"), ("sys", "ss")])
def test_a_matlab_object_is_refused_by_name_and_spoils_nothing_else(compressed, name, kind):
    scipy.io.savemat(stream := io.BytesIO(), {"A1": A})
    header, matrix = stream.getvalue()[:128], stream.getvalue()[128:]
    names = b"".join(mat_part(1, text.encode()) for text in (name, "MCOS", kind))
    thing = mat_part(14, mat_part(6, struct.pack("<II", 17, 0)) + names + matrix)
    if compressed:
        packed = zlib.compress(thing)
        thing = struct.pack("<II", 15, len(packed)) + packed
    Path("a.mat").write_bytes(header + thing + matrix)
    assert np.array_equal(load("a.mat:A1").modes[0].A, A)
    with pytest.raises(ps.InputError, match=f"found {name} of class {kind};"):
        load(f"a.mat:{name}")


def test_numpy_files_bare_names_and_relative_paths():
    (folder := Path("sub/data")).mkdir(parents=True)
    np.save(folder / "a.npy", np.asfortranarray(A).astype(">f8"))
    np.savez_compressed(folder / "a.npz", only=A)
    scipy.io.savemat(folder / "a.mat", {"only": A})
    for reference in ["data/a.npy", "data/a.npz", r"data\a.npz : only", "data/a.mat"]:
        assert np.array_equal(load(reference, Path("sub")).modes[0].A, A)


def test_vectors_and_costs():
    scipy.io.savemat("a.mat", {"A": A, "b": [[5], [6]], "Q": np.diag([1, 7])})
    more = "b = 'a.mat:b'\n[cost]\nstage = 'a.mat:Q'\ntarget = 'a.mat:b'"
    problem = load("a.mat:A", more=more)
    assert problem.modes[0].b.tolist() == problem.cost.target.tolist() == [5, 6]
    assert problem.cost.stage.tolist() == [[1, 0], [0, 7]]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("a.mat", "found 5 arrays.*after a colon"),
        ("a.mat:A2", "one of: A1, z"),
        ("a.mat:z", "complex128 values"),
        ("a.mat:s", "class struct"),
        ("a.mat:stack", "2 x 2 x 3 array"),
        ("a.mat:big", "600 x 600 array; the limit"),
        ("b.mat", "found no file"),
        ("new.mat", "version 7.3.*-v7"),
        ("a.npy:A", "unnamed"),
        ("empty.npz", "cannot read"),
    ],
)
def test_refusals(reference, message):
    arrays = {"A1": A, "z": A + 1j, "s": {"A": A}, "stack": np.ones((2, 2, 3))}
    scipy.io.savemat("a.mat", arrays | {"big": np.zeros((600, 600))}, do_compression=True)
    Path("new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.save("a.npy", A)
    Path("empty.npz").touch()
    with pytest.raises(ps.InputError, match=rf"^p\.toml: modes\[1\]\.A: .*{message}"):
        load(reference)


class LeavesAMark:
    def __reduce__(self):
        return Path.touch, (Path("mark"),)


def test_nothing_is_unpickled():
    objects = np.array([LeavesAMark()])
    np.save("a.npy", objects)
    np.savez("a.npz", A=objects)
    for reference in ("a.npy", "a.npz:A"):
        with pytest.raises(ps.InputError, match="never loaded"):
            load(reference)
    assert not Path("mark").exists()


def test_sizes_are_checked_before_the_data_is_read():
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile("a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("claims.npy", header.getvalue())
        archive.writestr("inflates.npy", bytes(10**7))
    for name in ("claims", "inflates"):
        with pytest.raises(ps.InputError, match="the limit is 250,000 entries"):
            load(f"a.npz:{name}")


@pytest.mark.parametrize("matrix", [A, scipy.sparse.csc_array(A)], ids=["dense", "sparse"])
def test_a_damaged_mat_file_never_crashes(matrix):
    scipy.io.savemat(stream := io.BytesIO(), {"A": matrix})
    sound, refused = stream.getvalue(), 0
    for place in range(128, len(sound), 4):
        for word in (0, 14, 99, 0x806, 0x7FFFFFF0, 0xFFFFFFFF):
            Path("a.mat").write_bytes(sound[:place] + struct.pack("<I", word) + sound[place + 4 :])
            try:
                assert load("a.mat").modes[0].A.shape == (2, 2)
            except ps.InputError:
                refused += 1
    assert refused > 30
