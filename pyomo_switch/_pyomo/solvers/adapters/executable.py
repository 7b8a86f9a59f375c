"""The ipopt, bonmin and couenne executables. Runs in the child process, which outlives them."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from pyomo_switch._pyomo.solvers.control import Control
from pyomo_switch._pyomo.solvers.default_options import (
    refuse_bad_option,
    solver_options,
    write_options_file,
)
from pyomo_switch._pyomo.solvers.outcome import LOG_FILE, MODEL_FILE, Job, Multipliers, Reply, Stop
from pyomo_switch._pyomo.solvers.user_options import HALT

# The hundreds of AMPL's result code. 100 is "solved, with doubts".
_STOPS = [Stop.CONVERGED, Stop.CONVERGED, Stop.INFEASIBLE, Stop.UNBOUNDED, Stop.LIMIT]
_PRINTED_DIGITS = 6
_FAR_BELOW = re.compile(r"^Lower bound:\s+-inf\s+Upper bound:\s+-", re.MULTILINE)
_NO_POINT = re.compile(r"LP relaxation is infeasible.*\nUpper bound:\s+inf", re.DOTALL)


def solve(job: Job, control: Control) -> Reply:
    if job.multipliers:
        _add_multipliers(job.multipliers)
    reply, log = _attempt(job, control, {})
    if job.solver != "couenne":
        return reply
    if reply.stop is Stop.CONVERGED and _NO_POINT.search(log):  # on an infeasible linear model
        return Reply(Stop.FAILED, "couenne says optimal, but found no point")
    # Once it has a point of its own, Couenne says "infeasible" for "there is no better one".
    if reply.stop is Stop.INFEASIBLE and "new cutoff value" in log:
        if reply.values is None:
            reply, log = _attempt(job, control, {"local_optimization_heuristic": "no"})
        if reply.stop is Stop.INFEASIBLE:
            reply = replace(reply, stop=Stop.CONVERGED, message="couenne: Optimal")
    bound = _couenne_bound(log)
    if bound is None and reply.stop is Stop.CONVERGED:
        # It crashed before printing one, or ran to the edge of its range of numbers.
        stop = Stop.UNBOUNDED if _FAR_BELOW.search(log) else Stop.FAILED
        return replace(reply, stop=stop, message="couenne ended without a bound")
    # It minimises the negative of an objective to maximise, and prints that.
    return replace(reply, bound=-bound if bound is not None and job.maximize else bound)


def _attempt(job: Job, control: Control, extra: dict[str, object]) -> tuple[Reply, str]:
    """One run's reply and log."""
    write_options_file(job.solver, extra | solver_options(job, control.remaining))
    solution, earlier = Path(MODEL_FILE).with_suffix(".sol"), Path(LOG_FILE).stat().st_size
    solution.unlink(missing_ok=True)
    halt = [f"{HALT}=yes"] if job.options.get(HALT) == "yes" else []
    status = _run([str(job.executable), MODEL_FILE, "-AMPL", *halt], control)
    log = Path(LOG_FILE).read_bytes()[earlier:].decode(errors="replace")
    refuse_bad_option(job, log)
    try:
        message, code, values, multipliers = _read_solution(solution.read_text(errors="replace"))
    except (OSError, ValueError, IndexError):
        last_output = " ".join(log[-300:].split())
        message = f"{job.solver} gave no answer (exit status {status}). {last_output}"
        return Reply(Stop.LIMIT if control.stopped else Stop.FAILED, message), log
    stop = _STOPS[code // 100] if 0 <= code < 500 else Stop.FAILED
    # Cut short, Bonmin and Couenne may still say "optimal" or "infeasible".
    if control.stopped and (job.solver != "ipopt" or stop is Stop.FAILED):
        stop = Stop.LIMIT
    return Reply(stop, message, values or None, multipliers if job.solver == "ipopt" else None), log


def _add_multipliers(start: Multipliers) -> None:
    segments = {
        f"d{len(start.rows)}": start.rows,
        f"S4 {len(start.lower)} ipopt_zL_in": start.lower,
        f"S4 {len(start.upper)} ipopt_zU_in": start.upper,
    }
    with open(MODEL_FILE, "a", encoding="utf-8", newline="") as file:
        for head, numbers in segments.items():
            if numbers:
                file.writelines([f"{head}\n", *(f"{i} {x!r}\n" for i, x in enumerate(numbers))])


def _run(command: list[str], control: Control) -> int:
    def interrupt() -> None:
        if sys.platform != "win32":  # there only the solver's own time limit stops it
            process.send_signal(signal.SIGINT)

    # A terminal gets each line at once. A file would lose Couenne's bound whenever it crashes
    # while tidying up, which is often.
    screen, terminal = os.openpty() if hasattr(os, "openpty") else (None, None)
    try:
        process = subprocess.Popen(
            command, env=control.job.environment, stdout=terminal, stderr=terminal
        )
    finally:
        if terminal is not None:
            os.close(terminal)
    control.kill = process.kill
    try:
        with control.stoppable(interrupt):
            with contextlib.suppress(OSError):  # how a terminal reports its end
                while screen is not None and (output := os.read(screen, 65536)):
                    os.write(1, output.replace(b"\r", b""))
            return process.wait()
    finally:
        process.kill()
        process.wait()
        if screen is not None:
            os.close(screen)


def _read_solution(text: str) -> tuple[str, int, list[float], Multipliers]:
    """The message, result code, values and multipliers of a .sol file."""
    message, _, rest = text.partition("\nOptions\n")
    numbers, _, result = rest.partition("objno")
    words = numbers.split()
    sizes = 1 + int(words[0])
    n_duals, n_values = int(words[sizes + 1]), int(words[sizes + 3])
    figures = [float(word) for word in words[sizes + 4 :]]
    if len(figures) != n_duals + n_values:
        raise ValueError("the solution file is cut short")
    code = int(result.split()[1])
    lower, upper = (_suffix(result, f"ipopt_z{side}_out", n_values) for side in "LU")
    multipliers = Multipliers(figures[:n_duals] or [0.0] * int(words[sizes]), lower, upper)
    return " ".join(message.replace("\b", "").split()), code, figures[n_duals:], multipliers


def _suffix(text: str, name: str, size: int) -> list[float]:
    """The file leaves out zeros."""
    numbers = [0.0] * size
    for entries in re.findall(rf"\n{name}\n((?:\d+ \S+\n)*)", text):
        for column, number in map(str.split, entries.splitlines()):
            numbers[int(column)] = float(number)
    return numbers


def _couenne_bound(log: str) -> float | None:
    """The bound, which is only in the log, less what printing may have added."""
    found = re.search(r"^Lower bound:\s+(-?\d\S*)", log, re.MULTILINE)
    if not found:
        return None
    printed = float(found[1])
    last_digit = 10.0 ** (int(f"{printed:e}".partition("e")[2]) + 1 - _PRINTED_DIGITS)
    return printed - last_digit / 2
