"""Compiling in a child process, from an empty cache."""

import os
import textwrap

import psutil
import pytest
from engines.budgets import Polls
from numba.core import event
from reference import case

from pyomo_switch._budget import Budget
from pyomo_switch._core import Steps
from pyomo_switch._engines.exact import quadratic_forms
from pyomo_switch._engines.runtime.threads import load_compiled
from pyomo_switch._engines.toolkit import Toolkit

# A process that has got `first` says so, and waits for as long as the file `hold` exists.
LOOPS = """
import os, sys, time
from pathlib import Path
from pyomo_switch._engines.runtime.jit import kernel

@kernel("f8")
def first(x): return 2 * x

Path(f"reached-{os.getpid()}").touch()
while Path("hold").exists(): time.sleep(0.01)

@kernel()
def second(x): return first(x) + 1

second(1.0)
"""
PRELUDE = """
import sys
from pathlib import Path
from pyomo_switch._budget import Budget, OutOfTime
from pyomo_switch._engines.runtime import compiler, threads
threads.thread_count = lambda: 2

def compiled_here():
    loops = threads.load_compiled("loops", Budget())
    assert loops.second(1.0) == 3
    return sum(len(each.stats.cache_misses) for each in (loops.first, loops.second))
"""


@pytest.fixture
def start(here, launch):
    (here / "loops.py").write_text(LOOPS)

    def run(program, **variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(here / "cache")} | variables
        return launch("-c", PRELUDE + textwrap.dedent(program), env=env, text=True)

    return run


def succeeds(process):
    _, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    return errors


@pytest.mark.slow
def test_two_processes_can_have_it_compiled_at_once_and_a_third_needs_no_child(start):
    for process in [start("assert compiled_here() == 0") for _ in range(2)]:
        assert not succeeds(process)
    warm = """
        assert compiled_here() == 0 and not compiler._jobs
    """
    succeeds(start(warm))


@pytest.mark.slow
def test_the_process_ends_without_its_child_and_keeps_what_is_compiled(start, here, alive):
    (here / "hold").touch()
    program = """
        class UntilHeld(Budget):
            expired = property(lambda _: any(Path().glob("reached-*")))
        try:
            threads.load_compiled("loops", UntilHeld())
        except OutOfTime:
            sys.exit(0)
        sys.exit(1)
    """
    assert not succeeds(start(program))
    (child,) = (int(path.name.split("-")[1]) for path in here.glob("reached-*"))
    assert not (psutil.pid_exists(child) and alive(psutil.Process(child)))
    assert [path.name.split("-")[0] for path in here.rglob("*.nbc")] == ["loops.first"]


@pytest.mark.slow
def test_with_no_child_the_process_compiles(start):
    succeeds(start("sys.executable = 'missing'; assert compiled_here() == 2"))


@pytest.mark.slow
def test_with_no_cache_the_process_compiles_and_warns(start, here):
    (here / "__pycache__").touch()
    (here / f"pyomo-switch-numba-{os.getuid()}").touch()
    nowhere = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(here / "__pycache__")}
    errors = succeeds(start("assert compiled_here() == 2", TMPDIR=str(here), **nowhere))
    assert "NUMBA_CACHE_DIR" in errors


@pytest.mark.parametrize("name", ["two-mode-k20", "random-n4-m2-k16"])
def test_the_sieves_compile_nothing_after_they_are_loaded(name):
    """They give no argument types, so an array of another layout would be compiled for anew."""
    for sieve in ("box_sieve", "mix_sieve"):
        load_compiled(f"pyomo_switch._engines.exact.quadratic_forms.{sieve}", Budget())
    kit = Toolkit(Steps.of(case(name)), 1e9, 0)
    with event.install_recorder("numba:compile") as recorder:
        quadratic_forms.prove(kit, kit.steps.start, Polls(2000), None, 0.1)
    assert not recorder.buffer
