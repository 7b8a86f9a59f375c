"""Answers on standard output; progress, warnings and errors on standard error."""

import contextlib
import io
import json
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any, TextIO

from rich.console import Console, RenderableType
from rich.text import Text

from pyomo_switch._budget import interrupted, progress, stop_on_ctrl_c
from pyomo_switch._errors import InputError

_FIRST_STATUS_SECONDS = 1.0
_LINE_SECONDS = 5.0
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Exit(IntEnum):
    DONE = 0
    NO_SCHEDULE = 1
    BAD_INPUT = 2
    FAILED = 3
    INTERRUPTED = 130


def literal(text: str, style: str = "") -> Text:
    """Text that neither Rich nor the terminal will act on."""
    return Text(_CONTROL.sub(lambda match: ascii(match[0])[1:-1], text), style)


class Screen:
    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self._out, self._err = _tolerant(sys.stdout), _tolerant(sys.stderr)
        self._status_shown = self._answered = False
        self._lock = threading.RLock()

    def answer(self, facts: Mapping[str, Any], summary: RenderableType) -> None:
        """`facts` as one JSON object, or the summary."""
        text = json.dumps(facts, allow_nan=False) + "\n" if self.as_json else None
        self._answered = True
        if error := _write(self._out, text or _rendered(summary, self._out)):
            raise InputError(f"cannot write to standard output: {error.strerror}.")

    @contextlib.contextmanager
    def answering(self, facts: Mapping[str, Any], summary: RenderableType) -> Iterator[None]:
        """Answer after the files are written. A full disk does not lose the answer."""
        try:
            yield
        except InputError as error:
            self.answer({**facts, "error": str(error)}, summary)
            raise
        self.answer(facts, summary)

    def say(self, text: str) -> None:
        """On standard output, even with --json."""
        _write(self._out, text + "\n")

    def warn(self, *messages: str) -> None:
        for message in messages:
            self.note(literal("warning: ", "yellow") + literal(message))

    def fail(self, message: str) -> None:
        self.note(literal("error: ", "bold red") + literal(message))
        if self.as_json and not self._answered:
            self.say(json.dumps({"error": message}))

    def note(self, text: Text) -> None:
        with self._lock:
            self._set_status("")
            _write(self._err, _rendered(text, self._err))

    @contextlib.contextmanager
    def working(self, doing: str, verbose: bool = False) -> Iterator[None]:
        """Show progress if the work lasts, and let Ctrl-C end it with its best answer."""
        latest, done, level = _Latest(doing), threading.Event(), progress.level
        # A solver's own log would tear a live line apart.
        live = not verbose and self._err.isatty() and os.environ.get("TERM") != "dumb"
        ticker = threading.Thread(target=self._tick, args=(latest, done, live), daemon=True)
        progress.addHandler(latest)
        progress.setLevel(logging.INFO)
        propagates, progress.propagate = progress.propagate, False
        ticker.start()
        try:
            with stop_on_ctrl_c():
                yield
        finally:
            done.set()
            ticker.join()
            self._set_status("")
            progress.removeHandler(latest)
            progress.setLevel(level)
            progress.propagate = propagates

    def _tick(self, latest: "_Latest", done: threading.Event, live: bool) -> None:
        began = time.monotonic()
        pause = _FIRST_STATUS_SECONDS if live else _LINE_SECONDS
        while not done.wait(pause):
            doing = "stopping; Ctrl-C again quits at once" if interrupted() else latest.text()
            line = f"[{time.monotonic() - began:3.0f} s] {doing}"
            if live:
                self._set_status(line)
                pause = 0.2
            else:
                self.note(literal(line))

    def _set_status(self, line: str) -> None:
        with self._lock:
            if line or self._status_shown:
                text = literal(line)
                text.truncate(Console(file=self._err).width - 1, overflow="crop", pad=True)
                _write(self._err, f"\r{text.plain}\r")
            self._status_shown = bool(line)

    def finished(self, status: Exit) -> Exit:
        """Call inside `working`: Ctrl-C outranks any other outcome."""
        return Exit.INTERRUPTED if interrupted() else status


class _Latest(logging.Handler):
    """Keeps only the newest message, so that a fast loop pays next to nothing."""

    def __init__(self, doing: str) -> None:
        super().__init__()
        self.text = lambda: doing

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage


def _tolerant(stream: TextIO | None) -> TextIO:
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    return stream or io.StringIO()


def _rendered(content: RenderableType, stream: TextIO) -> str:
    """Lines are broken only for a terminal, so that other output can be searched."""
    console = Console(file=stream, width=None if stream.isatty() else 10_000, emoji=False)
    painted = console.color_system and not console.legacy_windows and not console.no_color
    lines = console.render_lines(content, pad=False)
    text = [
        "".join(
            part.style.render(part.text) if painted and part.style else part.text for part in line
        )
        for line in lines
    ]
    return "".join(line.rstrip() + "\n" for line in text)


def _write(stream: TextIO, text: str) -> OSError | None:
    """The error, unless it is only that the reader has left."""
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # Or Python's own flush at exit would fail once more.
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return None if isinstance(error, BrokenPipeError) else error
    return None
