"""A thread that waits on standard input can hang an import on Windows, so no child has one."""

import os
import pickle
import subprocess

import pytest

from pyomo_switch._processes.launch import launch
from pyomo_switch._processes.pipes import receive, send


class StandardInput:
    """Unpickled in the worker, its error says whether the input there is the null device."""

    def __reduce__(self):
        look = "import os; raise OSError(os.path.samestat(os.fstat(0), os.stat(os.devnull)))"
        return exec, (look,)


@pytest.mark.skipif(os.name == "nt", reason="Windows gives no identity to a pipe")
def test_a_sweep_s_worker_moves_its_requests_off_standard_input():
    with launch("pyomo_switch._app.comparison.worker", stderr=subprocess.DEVNULL) as worker:
        send(worker.stdin, pickle.dumps(StandardInput()))
        assert receive(worker.stdout)["message"] == "OSError: True"
