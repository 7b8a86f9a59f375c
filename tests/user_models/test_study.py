import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_study_solves_a_model_of_each_family(tmp_path):
    names = ["nonconvex1", "grossmann_oneDisj", "MILP_discrete_var_bounds"]
    command = [sys.executable, "-m", "studies.user_models.run", *names, "--out", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    table = (tmp_path / "results.md").read_text(encoding="utf-8")
    assert "| `auto` | 3 of 3 (100%) | 3 | 0 | 0 |" in table
    assert "| `relaxed` | 3 of 3 (100%) | 0 | 0 | 0 |" in table
