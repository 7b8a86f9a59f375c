import csv
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_both_formulations_match_enumeration_without_idaes_binaries(tmp_path):
    """The study itself checks each schedule's dwell, cost and temperatures, and exits if not."""
    environment = os.environ | {"IDAES_DATA": str(tmp_path / "idaes"), "PATH": str(tmp_path)}
    command = [sys.executable, "-m", "studies.idaes_heater.run", "--steps", "4", "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with open(tmp_path / "results.csv", encoding="utf-8") as file:
        truth, *runs = csv.DictReader(file)
    optimum = float(truth["cost"])
    assert len(set(truth["schedule"].split())) > 1
    assert [run["status"] for run in runs] == ["optimal", "feasible", "optimal", "feasible"]
    for run in runs:
        assert float(run["cost"]) >= optimum * (1 - 1e-6)
        if run["solver"] == "scip":
            assert float(run["cost"]) == pytest.approx(optimum, rel=1e-6)
            assert float(run["lower_bound"]) <= optimum
