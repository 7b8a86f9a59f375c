"""An exported .nl file means the same to every solver."""

import re
import subprocess

import pytest

import pyomo_switch as ps
from pyomo_switch._app.files.export import export
from pyomo_switch._pyomo.solvers.discovery import find_executable


@pytest.fixture
def exported(tmp_path):
    path = tmp_path / "boost.nl"
    return path, export(ps.load("boost-converter"), "relaxed", path, tmp_path / "source.toml")


def test_named_expressions_are_written_out(exported):
    assert not re.search(r"^V\d", exported[0].read_text(), re.MULTILINE)


def test_couenne_finds_the_optimum_in_it(exported):
    if not (couenne := find_executable("couenne")):
        pytest.skip("no couenne executable on PATH or in the IDAES bin folder")
    path, facts = exported
    path = path.rename(path.with_stem("alone"))  # some builds abort on any file of names
    (path.parent / "couenne.opt").write_text("node_limit 0\noptimality_bt no\n")
    log = subprocess.run([couenne, path.name], cwd=path.parent, capture_output=True, text=True)
    found = min(map(float, re.findall(r"new cutoff value (\S+)", log.stdout)))
    assert found * facts["cost_scale"] == pytest.approx(183.19, rel=1e-4)
