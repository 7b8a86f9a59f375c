"""The package as users get it: built, and installed away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def pip(command, *arguments):
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    run(sys.executable, "-m", "pip", command, *offline, *arguments)


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_the_readmes_example_is_solved_and_confirmed(source, tmp_path):
    if source == "wheel":
        pip("wheel", "--wheel-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    site, empty = tmp_path / "site", tmp_path / "empty"
    empty.mkdir()
    pip("install", "--target", site, requirement)
    there = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "import pyomo_switch as ps; print(ps.__file__)", **there)
    assert Path(where.stdout.strip()).is_relative_to(site)
    assert "optimal" in run(site / "bin/pyomo-switch", "solve", "thermostat", **there).stdout
    assert "confirmed" in run(site / "bin/pyomo-switch", "verify", "thermostat", **there).stdout
    assert list(empty.iterdir()) == []


@pytest.mark.slow
def test_importing_is_silent_light_and_changes_no_environment():
    script = """if True:
        import os, sys
        before = dict(os.environ)
        import pyomo_switch as ps
        assert not {"pyomo", "numba", "idaes", "numpy"} & set(sys.modules)
        ps.solve(ps.load("three-mode"))
        assert not {"pyomo", "numba", "idaes"} & set(sys.modules)
        ps.solve(ps.load("lotka").replace(steps=20), time_limit=2)
        ps.solve(ps.load("two-mode"), "relaxed")
        assert dict(os.environ) == before
    """
    # Another test may have let threadpoolctl set this here, which would hide it there.
    clean = {name: value for name, value in os.environ.items() if name != "KMP_DUPLICATE_LIB_OK"}
    done = run(sys.executable, "-c", script, env=clean)
    assert done.stdout + done.stderr == ""
