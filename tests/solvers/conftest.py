import os
import sys

import pytest

from pyomo_switch._pyomo.solvers import discovery

BACK_ENDS = ["ipopt", "bonmin", "scip", "highs", "ipopt executable", "bonmin executable", "couenne"]


def pytest_generate_tests(metafunc):
    """A test that takes `solver`, `minlp_solver`... runs on every back end of that kind."""
    kinds = {
        "solver": ("ipopt", "bonmin", "scip", "couenne"),
        "minlp_solver": ("bonmin", "scip", "couenne"),
        "linear_solver": ("ipopt", "bonmin", "scip", "highs", "couenne"),
        "milp_solver": ("bonmin", "scip", "highs", "couenne"),
        "global_solver": ("scip", "couenne"),
        "ipopt": ("ipopt",),
        "bonmin": ("bonmin",),
    }
    for argument, names in kinds.items():
        if argument in metafunc.fixturenames:
            chosen = [back_end for back_end in BACK_ENDS if back_end.split()[0] in names]
            metafunc.parametrize(argument, chosen, indirect=True)


@pytest.fixture
def no_executables(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "idaes"))


def _back_end(request):
    name = request.param.split()[0]
    if name == "couenne" or request.param.endswith("executable"):
        if not discovery.find_executable(name):
            pytest.skip(f"no {name} executable on PATH or in the IDAES bin folder")
    else:
        request.getfixturevalue("no_executables")
    return name


solver = pytest.fixture(_back_end, name="solver")
minlp_solver = pytest.fixture(_back_end, name="minlp_solver")
linear_solver = pytest.fixture(_back_end, name="linear_solver")
milp_solver = pytest.fixture(_back_end, name="milp_solver")
global_solver = pytest.fixture(_back_end, name="global_solver")
ipopt = pytest.fixture(_back_end, name="ipopt")
bonmin = pytest.fixture(_back_end, name="bonmin")


@pytest.fixture
def install(no_executables, tmp_path):
    """Install a Python script as a solver's executable, to act out a failure."""
    if os.name == "nt":
        pytest.skip("needs scripts that can be executed")

    def write(name, body, folder="bin"):
        path = tmp_path / folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        version = "if '-v' in sys.argv: sys.exit(print('Stand-in 1.2.3'))"
        path.write_text(f"#!{sys.executable}\nimport os, sys, time\n{version}\n{body}\n")
        path.chmod(0o755)
        return path

    return write
