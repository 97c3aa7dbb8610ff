"""Work on a Dask cluster, chosen as joblib's backend."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Any

from rmcpc.runtime.errors import InputError

PATIENCE = 10  # seconds, for the scheduler to answer and for a first worker to join


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Within the block, parallel work goes to the scheduler at `address`, if one is given."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError('--scheduler needs Dask: install rmcpc with its extra, as ".[dask]"') from None
    from joblib import parallel_config

    try:
        # Given a malformed address, a client hangs as it closes; given none, it starts a cluster of its own.
        get_address_host_port(address)
    except ValueError as error:
        raise InputError(
            f"--scheduler must be an address such as tcp://host:8786; got {address!r}"
        ) from error
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); give the address that `dask scheduler` prints"
        ) from error
    with client, parallel_config(backend="dask", client=client, wait_for_workers_timeout=PATIENCE):
        _workers(client, PATIENCE)
        yield


def run_on_cluster(backend: Any, job: str, parcel: bytes, items: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the tasks' replies as they finish.

    This takes the backend's client, and not `joblib.Parallel`. That scatters large arguments, which
    are then lost with their worker, and it waits for ever on a task that Dask has given up.
    """
    from distributed import as_completed

    from rmcpc.runtime.tasks import perform

    client, futures = backend.client, []
    workers = cycle(_workers(client, backend.wait_for_workers_timeout))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task's result, the parcel is sent once, and the scheduler can make it again.
            sent = client.submit(bytes, parcel, key=f"rmcpc-parcel-{job}")
            for index, item in enumerate(items):
                # Without a hint, every task would queue at the one worker that holds the parcel.
                options = {"workers": next(workers), "allow_other_workers": True} | backend.submit_kwargs
                futures.append(
                    client.submit(perform, job, sent, index, item, key=(f"rmcpc-{job}", index), **options)
                )
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    finally:
        for future in futures:
            future.release()


def _workers(client: Any, patience: float | None) -> list[str | None]:
    """Each worker's address, once for each of its threads. An adaptive cluster may start with none."""
    if patience and not client.nthreads():
        probe = client.submit(int, pure=False)
        try:
            probe.result(timeout=patience)
        except TimeoutError:
            raise InputError(
                f"the Dask cluster has no worker after {patience:g} s; start some with `dask worker ADDRESS`"
            ) from None
    return [worker for worker, threads in client.nthreads().items() for _ in range(threads)] or [None]
