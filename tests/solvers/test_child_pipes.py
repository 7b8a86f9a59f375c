"""A thread that waits on standard input can hang an import on Windows, so no child has one."""

import contextlib
import os
import pickle

import pytest

from pyomo_switch._app.comparison.processes import SERVER
from pyomo_switch._processes.pool import Child


class StandardInput:
    """Unpickled in the worker, its error says whether the input there is the null device."""

    def __reduce__(self):
        look = "import os; raise OSError(os.path.samestat(os.fstat(0), os.stat(os.devnull)))"
        return exec, (look,)


@pytest.mark.skipif(os.name == "nt", reason="Windows gives no identity to a pipe")
def test_a_sweep_s_worker_moves_its_requests_off_standard_input():
    with contextlib.closing(Child(SERVER)) as worker:
        worker.tell(pickle.dumps(StandardInput()))
        assert worker.inbox.get()["message"] == "OSError: True"
