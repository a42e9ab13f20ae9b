"""Reaching a Dask cluster, or starting one on this machine."""

import asyncio
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from distributed import Client, LocalCluster, Security, comm
from distributed.versions import VersionMismatchWarning

from ..errors import OptionError
from .spawning import shielded

_SECONDS_TO_CONNECT = 10
_SECONDS_TO_CLOSE = 1


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs tracebacks for events that we report in a line, or that need no report."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _close(dask_object: Client | LocalCluster) -> None:
    with suppress(OSError, RuntimeError):  # Timeouts are OSErrors.
        dask_object.close(timeout=_SECONDS_TO_CLOSE)


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts the connection and then says nothing."""
    connection = await comm.connect(address, **Security().get_connection_args("client"))
    connection.abort()


def _start_local(workers: int, stack: ExitStack) -> str:
    with shielded():
        cluster = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL + 1,
        )
        stack.callback(_close, cluster)
    cluster.scale(workers)
    return cluster.scheduler_address


@contextmanager
def connect(scheduler: str, local_workers: int) -> Iterator[Client]:
    """A client of the scheduler at an address, or for ``local``, of a new cluster on the loopback."""
    with ExitStack() as stack:
        stack.enter_context(_dask_silenced())
        address = _start_local(local_workers, stack) if scheduler == "local" else scheduler
        try:
            asyncio.run(asyncio.wait_for(_greet(address), _SECONDS_TO_CONNECT))
            client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except OSError:
            raise OptionError(f"the Dask scheduler at {scheduler} does not answer") from None
        except Exception as error:
            raise OptionError(f"cannot use the Dask scheduler at {scheduler}: {error}") from None
        stack.callback(_close, client)
        yield client
