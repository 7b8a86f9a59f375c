"""In a child: hear the parent on one thread, work on the main one, and end with the parent."""

import contextlib
import os
import queue
import threading
import time
from typing import Any, NoReturn

from pyomo_switch._processes.pipes import receive, send, take_pipes


class Server:
    def __init__(self) -> None:
        self._requests, self._answers = take_pipes()
        self.jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def hear(self, message: Any) -> None:
        """Called for each message, also in the middle of `work`. It must not take long."""
        self.jobs.put(message)

    def work(self) -> None:
        """Wait for one of the `jobs`, do it, and `tell` the answer."""
        raise NotImplementedError

    def clean_up(self) -> None:
        """Called when the parent has gone, perhaps in the middle of `work`."""

    def tell(self, message: object) -> None:
        try:
            send(self._answers, message)
        except BrokenPipeError:
            self._leave()

    def run(self, parent: int) -> NoReturn:
        """Until the pipe from the process `parent` closes, or that process ends."""
        threading.Thread(target=self._listen, daemon=True).start()
        threading.Thread(target=self._watch, args=(parent,), daemon=True).start()
        while True:
            self.work()

    def _listen(self) -> None:
        while (message := receive(self._requests)) is not None:
            self.hear(message)
        self._leave()

    def _watch(self, parent: int) -> None:
        """A dead parent's pipe stays open if a fork of it holds a copy."""
        import psutil

        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        self._leave()

    def _leave(self) -> NoReturn:
        self.clean_up()
        os._exit(0)
