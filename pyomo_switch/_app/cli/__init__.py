"""The `pyomo-switch` command. Nothing heavy is imported until a command needs it."""

import contextlib
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path

from pyomo_switch._app.cli.console import Exit, Screen
from pyomo_switch._errors import InputError, NoScheduleError, SolverError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. No error leaves as a traceback."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    screen = Screen(as_json="--json" in arguments)
    try:
        from typer.main import get_command

        from pyomo_switch._app.cli.commands import app

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: screen.warn(str(message))
            command = get_command(app)
            with command.make_context("pyomo-switch", arguments or ["--help"], obj=screen) as call:
                # Whatever a library prints must not mix with the answer.
                asks_for_help = "--help" in arguments or "-h" in arguments
                with contextlib.redirect_stdout(sys.stdout if asks_for_help else sys.stderr):
                    return int(command.invoke(call))
    except (Exception, KeyboardInterrupt) as error:
        status, message = _explain(error)
        if message:
            screen.fail(message)
        return int(status)


def _explain(error: BaseException) -> tuple[int, str]:
    known = {
        InputError: Exit.BAD_INPUT,
        NoScheduleError: Exit.NO_SCHEDULE,
        SolverError: Exit.FAILED,
    }
    for kind, status in known.items():
        if isinstance(error, kind):
            return status, str(error)
    if isinstance(error, KeyboardInterrupt):
        return Exit.INTERRUPTED, "interrupted."
    if isinstance(error, MemoryError):
        return Exit.FAILED, "out of memory; use fewer steps or a lower --memory-limit."
    if isinstance(error, BrokenPipeError):  # the reader of the help has left
        return Exit.DONE, ""
    # Typer's own exceptions, whose classes move between its releases.
    if hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "pyomo-switch")
        return Exit.BAD_INPUT, f"{error.format_message().rstrip('.')}. See `{command} --help`."
    if hasattr(error, "exit_code"):
        return error.exit_code, ""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return Exit.FAILED, (
        f"internal error, a fault of pyomo-switch: {type(error).__name__}: {error} "
        f"({Path(place.filename).name}, line {place.lineno})."
    )
