"""The ipopt, bonmin and couenne executables. Runs in the child process, which outlives them."""

import re
import signal
import subprocess
import sys
from pathlib import Path

from pyomo_switch._solvers.child import Control
from pyomo_switch._solvers.outcome import LOG_FILE, MODEL_FILE, Job, Reply, Stop
from pyomo_switch._solvers.settings import refuse_bad_option, solver_options

# The hundreds of AMPL's result code. 100 is "solved, with doubts".
_STOPS = [Stop.CONVERGED, Stop.CONVERGED, Stop.INFEASIBLE, Stop.UNBOUNDED, Stop.LIMIT]
_PRINTED_DIGITS = 6


def solve(job: Job, control: Control) -> Reply:
    # All three read this file from their working directory; Couenne reads nothing else.
    options = solver_options(job, control.remaining)
    lines = [f"{name} {value}\n" for name, value in options.items()]
    Path(f"{job.solver}.opt").write_text("".join(lines), encoding="utf-8")
    status = _run([str(job.executable), MODEL_FILE, "-AMPL"], control)
    log = Path(LOG_FILE).read_text(errors="replace")
    refuse_bad_option(job, log)
    solution = Path(MODEL_FILE).with_suffix(".sol")
    try:
        message, code, duals, values = _read_solution(solution.read_text(errors="replace"))
    except (OSError, ValueError, IndexError):
        stop = Stop.LIMIT if control.stopped else Stop.FAILED
        last_words = " ".join(log[-300:].split())
        return Reply(stop, f"{job.solver} gave no answer (exit status {status}). {last_words}")
    stop = _STOPS[code // 100] if 0 <= code < 500 else Stop.FAILED
    if control.stopped and job.solver != "ipopt":
        stop = Stop.LIMIT  # cut short, they may still say "optimal" or "infeasible"
    elif control.stopped and stop is Stop.FAILED:
        stop = Stop.LIMIT
    bound = _couenne_bound(log) if job.solver == "couenne" else None
    if job.solver == "couenne" and bound is None and stop is Stop.CONVERGED:
        stop = Stop.UNBOUNDED  # its "optimum" lies at the edge of its own range of numbers
    if bound is not None and job.maximize:
        bound = -bound  # it minimises the negative, and prints that
    return Reply(stop, message, values or None, duals if job.solver == "ipopt" else None, bound)


def _run(command: list[str], control: Control) -> int:
    def interrupt() -> None:
        if sys.platform != "win32":  # there only the solver's own time limit stops it
            process.send_signal(signal.SIGINT)

    with subprocess.Popen(command) as process:
        control.kill = process.kill
        try:
            with control.stoppable(interrupt):
                return process.wait()
        finally:
            process.kill()


def _read_solution(text: str) -> tuple[str, int, list[float], list[float]]:
    """The message, result code, duals and values of a .sol file."""
    message, _, rest = text.partition("\nOptions\n")
    numbers, _, result = rest.partition("objno")
    words = numbers.split()
    sizes = 1 + int(words[0])
    n_duals, n_values = int(words[sizes + 1]), int(words[sizes + 3])
    figures = [float(word) for word in words[sizes + 4 :]]
    if len(figures) != n_duals + n_values:
        raise ValueError("the solution file is cut short")
    code = int(result.split()[1])
    return " ".join(message.replace("\b", "").split()), code, figures[:n_duals], figures[n_duals:]


def _couenne_bound(log: str) -> float | None:
    """The bound, which is only in the log, less what printing may have added."""
    found = re.search(r"^Lower bound:\s+(-?\d\S*)", log, re.MULTILINE)
    if not found:
        return None
    printed = float(found[1])
    last_digit = 10.0 ** (int(f"{printed:e}".partition("e")[2]) + 1 - _PRINTED_DIGITS)
    return printed - last_digit / 2
