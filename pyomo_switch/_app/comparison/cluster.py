"""Runs on a Dask cluster. Each worker keeps a local Pool, so a crash never costs a worker."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Iterator
from typing import Any

from pyomo_switch._app.comparison.processes import Pool
from pyomo_switch._errors import InputError, SolverError, shown

_CONNECT_SECONDS = 10

_pools: dict[str, Pool] = {}  # on a worker: by sweep


@contextlib.contextmanager
def on_cluster(jobs: list[bytes], address: str, verbose: bool) -> Iterator[list[Any]]:
    """A future for each job. Dask itself hands the job of a lost worker to another."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise SolverError(
            'a scheduler needs Dask; run `pip install "dask[distributed]"`.'
        ) from None
    try:  # a Client that is given a malformed address hangs when it is collected
        get_address_host_port(address)
    except (ValueError, TypeError, NotImplementedError):
        raise InputError(
            f"scheduler: found {shown(address)}; expected an address such as tcp://HOST:8786."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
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
        with _silenced("distributed.client"):  # it logs a traceback if it was trying to reconnect
            client.close(timeout=_CONNECT_SECONDS)


@contextlib.contextmanager
def _silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _run(job: bytes, sweep: str, verbose: bool) -> dict[str, Any]:
    return _pools.setdefault(sweep, Pool(verbose)).run(job)


async def _release(sweep: str) -> None:
    # The closed Pool stays, to turn away a job that was already on its way.
    await asyncio.to_thread(_pools.setdefault(sweep, Pool(False)).close)
