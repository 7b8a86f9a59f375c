"""Compiling with Numba, where its usual cache cannot be written."""

import os
import runpy
import tempfile

import numba
import numpy as np
import pytest

from pyomo_switch._engines.runtime.jit import kernel


@pytest.fixture
def double(tmp_path, monkeypatch):
    """A function beside which, as in the home folder, a file stands where the cache would go."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "loops.py").write_text("def double(values): values[0] *= 2")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return runpy.run_path(str(tmp_path / "loops.py"), run_name="__main__")["double"]


def doubles(function):
    values = np.ones(1)
    kernel("f8[::1]")(function)(values)
    return values[0] == 2


def test_the_cache_goes_to_the_temporary_folder(double, tmp_path):
    assert doubles(double)
    assert any(tmp_path.rglob("*.nbi"))
    assert numba.config.CACHE_DIR == ""


def test_but_not_to_one_that_others_can_write_to_and_then_it_warns(double, tmp_path):
    shared = tmp_path / f"pyomo-switch-numba-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert doubles(double)
    assert not any(tmp_path.rglob("*.nbi"))
