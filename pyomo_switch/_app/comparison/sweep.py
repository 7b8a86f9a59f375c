"""Make the runs that are not saved yet, and save each as it ends."""

import contextlib
import os
import pickle
import queue
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import psutil

from pyomo_switch._app.comparison.grid import Run
from pyomo_switch._app.comparison.processes import on_processes
from pyomo_switch._app.comparison.store import Saved, Store
from pyomo_switch._app.comparison.worker import no_result
from pyomo_switch._budget import interrupted, progress
from pyomo_switch._errors import InputError, SolverError

# These say something of the machine and not of the run, so a later sweep tries again.
_TRIED_AGAIN = ("missing", "failed")


def sweep(runs: list[Run], store: Store | None, jobs: int | None, scheduler: Any) -> list[Saved]:
    """One record for each run, in order. After Ctrl-C, those not made say so."""
    ended: dict[str, Saved] = {}
    waiting: dict[str, tuple[int, Run]] = {}
    if store:
        store.prepare()
    for place, run in enumerate(runs):
        saved = store.find(run.key) if store else None
        if saved and saved["status"] not in _TRIED_AGAIN:
            ended[run.key] = saved
        else:
            waiting.setdefault(run.key, (place, run))
    total, to_make = len(ended) + len(waiting), [run for _, run in waiting.values()]
    progress.info("%d of %d runs done", len(ended), total)
    with contextlib.ExitStack() as stack:
        futures = stack.enter_context(_started(to_make, jobs, scheduler)) if to_make else []
        for index, answer in _as_they_end(futures):
            place, run = waiting[to_make[index].key]
            ended[run.key] = {"key": run.key, "place": place, **run.about, **answer}
            if store:
                store.save(ended[run.key])
            progress.info("%d of %d runs done", len(ended), total)
    unmade = no_result("interrupted", "Not run to its end.")
    return [ended.get(run.key, unmade | {"key": run.key}) | run.about for run in runs]


def _started(runs: list[Run], jobs: int | None, scheduler: Any) -> Any:
    try:
        payloads = [pickle.dumps((run.problem, run.options)) for run in runs]
    except Exception as error:
        raise InputError(f"solver_options: they cannot be sent to a process: {error}.") from None
    options = runs[0].options
    if scheduler is not None:
        from pyomo_switch._app.comparison.cluster import on_cluster

        return on_cluster(payloads, scheduler, options.verbose)
    return on_processes(payloads, jobs or _room_for(options.memory_limit), options.verbose)


def _room_for(gigabytes_each: float) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(cores or 1, int(psutil.virtual_memory().available / 1e9 / gigabytes_each)))


def _as_they_end(futures: list[Any]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Dask's futures and the standard library's alike, until all have ended or Ctrl-C."""
    done: queue.SimpleQueue[int] = queue.SimpleQueue()
    for index, future in enumerate(futures):
        future.add_done_callback(lambda _, index=index: done.put(index))
    left = len(futures)
    while left and not (interrupted() and done.empty()):
        try:
            index = done.get(timeout=0.1)
        except queue.Empty:
            continue
        left -= 1
        try:
            answer = futures[index].result()
        except CancelledError:
            raise SolverError(
                "the cluster was lost. With a store, the same command resumes the sweep."
            ) from None
        except Exception as error:
            answer = no_result("failed", f"{type(error).__name__}: {error}")
        yield index, answer
