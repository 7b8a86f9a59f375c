"""Runs on a Dask cluster. Each worker keeps a local Pool, so a crash never costs a worker."""

import asyncio
import contextlib
import secrets
from collections.abc import Iterator
from typing import Any

from pyomo_switch._comparison.processes import Pool
from pyomo_switch._errors import InputError, SolverError, shown

_CONNECT_SECONDS = 10

_pools: dict[str, Pool] = {}  # on a worker: by sweep


@contextlib.contextmanager
def on_cluster(jobs: list[bytes], address: str, verbose: bool) -> Iterator[list[Any]]:
    """A future for each job. Dask itself hands the job of a lost worker to another."""
    try:
        from distributed import Client
    except ImportError:
        raise SolverError(
            'a scheduler needs Dask; run `pip install "pyomo-switch[dask]"`.'
        ) from None
    expected = f"scheduler: found {shown(address)}; expected an address such as tcp://HOST:8786."
    if not isinstance(address, str) or not address.strip():
        raise InputError(expected)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError:
        raise InputError(expected) from None
    except OSError:
        raise SolverError(
            f"no Dask scheduler answered at {address}; start one with `dask scheduler`."
        ) from None
    sweep, futures = secrets.token_hex(8), []
    try:
        futures = client.map(_run, jobs, sweep=sweep, verbose=verbose, pure=False, key="switch")
        yield futures
    finally:
        with contextlib.suppress(Exception):  # the cluster may be gone
            if client.status == "running":
                client.cancel(futures)
                client.run(_release, sweep, on_error="ignore")
        client.close(timeout=_CONNECT_SECONDS)


def _run(job: bytes, sweep: str, verbose: bool) -> dict[str, Any]:
    return _pools.setdefault(sweep, Pool(verbose)).run(job)


async def _release(sweep: str) -> None:
    # The closed Pool stays, to turn away a job that was already on its way.
    await asyncio.to_thread(_pools.setdefault(sweep, Pool(False)).close)
