"""Child processes that are started once, reused, and never left behind."""

import atexit
import collections
import contextlib
import os
import queue
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Any, cast

from pyomo_switch._processes.pipes import receive, send

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

# Single operations on these are atomic, so threads need no lock that a fork could inherit.
_idle: dict[str, list["Child"]] = collections.defaultdict(list)  # by server
_all: set["Child"] = set()


class Child:
    """Runs `serve` of the module `server`. Its messages come to `inbox`, and None when it ends.

    It is a fresh interpreter: `multiprocessing` would run a user's script again in it. Unless
    `one_thread` is off its libraries keep to one thread, and unless `verbose` it prints nothing.
    """

    def __init__(self, server: str, *, one_thread: bool = True, verbose: bool = False) -> None:
        self.server = server
        program = f"import sys; sys.path[:] = sys.argv[1:]; from {server} import serve"
        paths = [*map(os.path.abspath, sys.path), str(Path(__file__).parents[2])]
        self.process = subprocess.Popen(
            [sys.executable, "-c", f"{program}; serve({os.getpid()})", *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if verbose else subprocess.DEVNULL,
            bufsize=0,
            env=(_ONE_THREAD if one_thread else {}) | dict(os.environ),
            # In a group of its own, it does not hear the terminal's Ctrl-C.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.requests = cast(IO[bytes], self.process.stdin)
        self.answers = cast(IO[bytes], self.process.stdout)
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        _all.add(self)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        while (message := receive(self.answers)) is not None:
            self.inbox.put(message)
        self.inbox.put(None)

    def tell(self, message: object) -> None:
        with contextlib.suppress(OSError, ValueError):  # if it has died, the inbox will say so
            send(self.requests, message)

    def release(self) -> None:
        """Keep it for the next job. It must have answered the last one."""
        _idle[self.server].append(self)

    def close(self, grace: float = 0.0) -> None:
        """End it, with any executable that it runs. It has `grace` seconds to end by itself."""
        _all.discard(self)
        self.requests.close()
        if sys.platform == "win32":
            grace = max(grace, 0.2)  # on the closed pipe it kills its executable
        with contextlib.suppress(OSError):
            if grace:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self.process.wait(grace)
            if sys.platform == "win32":
                self.process.kill()
            elif self.process.returncode is None:
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self._listener.join(0.2)
        self.answers.close()


def has_idle(server: str) -> bool:
    return bool(_idle[server])


def prepare(server: str) -> None:
    """Start a child unless one is waiting."""
    if not has_idle(server):
        Child(server).release()


def take(server: str) -> Child:
    """A child to oneself, until it is released or closed."""
    with contextlib.suppress(IndexError):
        while (child := _idle[server].pop()).process.poll() is not None:
            child.close()
        return child
    return Child(server)


def close_idle() -> None:
    for children in list(_idle.values()):
        with contextlib.suppress(IndexError):
            while True:
                children.pop().close()


@atexit.register
def _close_all() -> None:
    for child in list(_all):
        child.close()


def _disown_after_fork() -> None:
    """A fork must neither talk to its parent's children nor keep their pipes open."""
    for child in _all:
        child.requests.close()
        child.answers.close()
        child.process.returncode = 0  # not ours to wait for
    _all.clear()
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_after_fork)
