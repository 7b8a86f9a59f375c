import json
import os
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

from pyomo_switch._app.cli import main
from pyomo_switch._engines.bounds import OUR_FAULT


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="one case of each test that is not slow")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        first = {(item.path, item.originalname): item for item in reversed(items)}
        kept = {item for item in first.values() if not item.get_closest_marker("slow")}
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = [item for item in items if item in kept]


def pytest_configure(config):
    """A false bound from an engine fails any test, also in a process that the test starts.

    Otherwise it would be discarded, and `lower_bound <= cost` could never fail.
    """
    as_error = f"error:{OUR_FAULT}"
    config.addinivalue_line("filterwarnings", as_error)
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, [os.getenv("PYTHONWARNINGS"), as_error]))


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(here, capsys):
    """Runs the command in this process, in an empty folder."""

    def run(line, *more):
        arguments = [*line.split(), *map(str, more)]
        status = main(arguments)
        out, err = capsys.readouterr()
        assert "Traceback" not in err
        assert "internal error" not in err or "a test's own fault" in err
        facts = json.loads(out, parse_constant=_refuse) if "--json" in arguments else None
        return SimpleNamespace(status=status, out=out, err=err, json=facts)

    return run


@pytest.fixture
def launch(here):
    """Starts Python with these arguments, and ends it with the test."""
    started = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(psutil.Popen([sys.executable, *map(str, arguments)], **pipes | options))
        return started[-1]

    yield start
    for process in started:
        with process:
            if process.poll() is None:
                process.kill()


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 90
        while not (value := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.005)
        return value

    return wait


@pytest.fixture
def alive():
    def is_alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return is_alive
