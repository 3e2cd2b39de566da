"""--scheduler: do a command's work on a Dask cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

_TIMEOUT = 5  # seconds to wait for the scheduler, and then for its first worker


@contextmanager
def use_scheduler(address: str | None, debug: bool) -> Iterator[None]:
    """Make the cluster at `address`, if there is one, joblib's backend."""
    if address is None:
        yield
        return
    from joblib import parallel_config

    with ExitStack() as stack:
        if not debug:  # Dask logs tracebacks of what is reported here in one line
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
        client = stack.enter_context(_connect(address))
        try:
            client.wait_for_workers(1, timeout=_TIMEOUT)
        except TimeoutError as error:
            raise TimeoutError(
                f"The Dask scheduler at {address} has no workers. Start some with "
                f"'dask worker {address}'."
            ) from error
        try:
            with parallel_config(backend="dask", client=client):
                yield
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError(
                f"The Dask scheduler at {address} stopped or cancelled the work. Check it, and "
                "run the command again."
            ) from error


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            '--scheduler needs Dask: pip install "dask[distributed]", or in a clone ".[dask]".'
        ) from error
    try:
        return Client(address, timeout=_TIMEOUT, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answered at {address} within {_TIMEOUT} seconds. Check the "
            "address, and that 'dask scheduler' is running."
        ) from error
