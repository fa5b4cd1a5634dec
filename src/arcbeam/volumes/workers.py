"""Connecting to the workers that the user chose: local threads or a Dask cluster."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import dask.array as da

from arcbeam.errors import ArcbeamError
from arcbeam.volumes.graph import slabs_at_once

if TYPE_CHECKING:
    from distributed import Client

#: ``"threads"``, ``"local"``, a scheduler's address or a client; see `connected`.
Workers: TypeAlias = "str | Client | None"
_CONNECT_SECONDS = 5


@contextmanager
def connected(workers: Workers, volume: da.Array) -> Iterator["Client | None"]:
    """Yield a `distributed.Client` for `workers`, or None for threads.

    `workers` is ``"threads"``, ``"local"`` for a cluster of processes, a scheduler's address
    or a client. None is the active client if there is one, as it is for Dask, and else threads.
    """
    with ExitStack() as stack:
        if workers == "local":
            local = require_distributed().LocalCluster(
                n_workers=slabs_at_once(volume),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
            )
            workers = stack.enter_context(local).scheduler_address
        yield stack.enter_context(connected_to(workers))


@contextmanager
def connected_to(workers: Workers) -> Iterator["Client | None"]:
    """Like `connected`, for any `workers` but ``"local"``."""
    if workers is None and "distributed" in sys.modules:
        try:
            workers = sys.modules["distributed"].default_client()
        except ValueError:
            workers = None
    if workers is None or workers == "threads":
        yield None
        return
    if not isinstance(workers, str):
        if not hasattr(workers, "submit"):
            raise ArcbeamError(_bad_workers(workers))
        yield workers
        return
    if ":" not in workers:
        raise ArcbeamError(_bad_workers(workers))
    distributed = require_distributed()
    try:
        client = distributed.Client(workers, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ArcbeamError(
            f"Could not reach a Dask scheduler at {workers}: {error}. Check the address and "
            "that the scheduler runs, or use threads."
        ) from None
    with client:
        yield client


def require_distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise ArcbeamError("A cluster needs Dask's scheduler: pip install distributed.") from None
    return distributed


def _bad_workers(workers: object) -> str:
    return f"workers must be 'threads', 'local', tcp://HOST:PORT or a Client, not {workers!r}."
