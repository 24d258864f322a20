"""Recordings that live on Dask workers. Only requests and replies of the one Rust loop travel."""

import logging
import os
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from .. import _native
from . import shard
from .dataset import Budget, Dataset, open_source, source_name
from .files import Reading, open_recording
from .layout import Layout
from .plan import Header
from .preprocess import Pipeline

_CONNECT_SECONDS = 5
_PATIENCE_SECONDS = 15


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise ImportError("this needs Dask; run: pip install 'neuroatoms[dask]'") from None
    return distributed


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """The given client, one of the scheduler at an address, or one of a new cluster on loopback."""
    distributed = _distributed()
    if scheduler is not None and not isinstance(scheduler, str):
        check_client(scheduler)
        yield scheduler
        return
    if scheduler is None:
        with (
            distributed.LocalCluster(
                n_workers=os.cpu_count(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            ) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client
        return
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {scheduler}; check the address, and that "
            f"`dask scheduler` runs there ({error})"
        ) from None
    with client:
        yield client


def finished(client: Any, futures: list[Any]) -> Iterator[Any]:
    """Yields futures as they end. A lost scheduler is an error, and having no worker a warning."""
    distributed = _distributed()
    pending, idle_since = set(futures), time.monotonic()
    while pending:
        # `wait` looks for a current client, and this one need not be the default. It takes
        # time for each future, so it is not called again whenever one ends.
        with client.as_current(), suppress(TimeoutError, distributed.client.FuturesCancelledError):
            distributed.wait(pending, timeout=1)
        done = {future for future in pending if future.done()}
        if any(future.cancelled() for future in done):
            raise ConnectionError("lost the Dask scheduler; restart it and run again")
        if done:
            pending, idle_since = pending - done, time.monotonic()
            yield from done
            continue
        check_client(client)
        if time.monotonic() - idle_since > _PATIENCE_SECONDS and not client.nthreads():
            warnings.warn("the Dask cluster has no worker; waiting for one", stacklevel=2)


def check_client(client: Any) -> None:
    if not isinstance(client, _distributed().Client):
        raise TypeError(f"client must be a dask.distributed.Client, got {client!r}")
    if client.status != "running":
        raise ConnectionError("cannot reach the Dask scheduler; connect a new client")


def _gather(client: Any, futures: list[Any]) -> list[Any]:
    for future in finished(client, futures):
        if future.status == "error":
            future.result()
    return list(client.gather(futures))


class _Resident:
    """One recording in a worker. It pickles as its recipe, and loads again where it lands."""

    def __init__(
        self,
        source: Any,
        name: str,
        reading: Reading,
        pipeline: Pipeline,
        length: int,
        budget: Budget,
    ) -> None:
        self._recipe = (source, name, reading, pipeline, length, budget)
        self._lock = threading.Lock()
        self._loaded: tuple[_native.Data, Layout] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Resident, self._recipe

    def __sizeof__(self) -> int:
        # Dask weighs this when it thinks of moving a task; loading again is what that would cost.
        pipeline, budget = self._recipe[3], self._recipe[5]
        if self._loaded is None or budget.max_memory is not None:
            return 10**8
        return max(10**8, 8 * len(pipeline.picks) * sum(self._loaded[1].lengths))

    def loaded(self) -> tuple[_native.Data, Layout]:
        with self._lock:
            if self._loaded is None:
                source, name, reading, pipeline, length, budget = self._recipe
                part = shard.Part(open_recording(source, name, reading), pipeline, length)
                budget.check([part], length)
                self._loaded = shard.load([part], budget.max_memory is not None), part.layout()
            return self._loaded


def _inspect(source: Any, name: str, reading: Reading, is_new: bool) -> Header:
    return open_source(source, name, reading, is_new)[1]


def _settle(*recipe: Any) -> _Resident:
    resident = _Resident(*recipe)
    resident.loaded()
    return resident


def _layout(resident: _Resident) -> Layout:
    return resident.loaded()[1]


def _serve(resident: _Resident, request: bytes, n_threads: int | None) -> bytes:
    return resident.loaded()[0].serve(request, n_threads)


class ClusterDataset(Dataset):
    """A dataset whose recordings are opened, preprocessed and held by a cluster's workers."""

    def __init__(self, client: Any, *arguments: Any) -> None:
        check_client(client)
        self.client = client
        super().__init__(*arguments)

    def _submit(
        self, function: Any, rows: list[tuple[Any, ...]], spread: bool = False
    ) -> list[Any]:
        workers = sorted(self.client.nthreads()) if spread else []
        return [
            self.client.submit(
                function,
                *arguments,
                pure=False,
                workers=[workers[index % len(workers)]] if workers else None,
                allow_other_workers=bool(workers),
            )
            for index, arguments in enumerate(rows)
        ]

    def _named(self) -> list[tuple[Any, str, Reading]]:
        count = len(self.sources)
        return [(own, source_name(i, count), self.reading) for i, own in enumerate(self.sources)]

    def _open(self, is_new: bool) -> list[Header]:
        rows = [(*named, is_new) for named in self._named()]
        return _gather(self.client, self._submit(_inspect, rows))

    def load(self, length: int, budget: Budget) -> tuple[_native.Data, Layout]:
        # Dask runs one task on each of a worker's threads, so a task takes one unless told.
        budget = replace(budget, n_threads=budget.n_threads or 1)
        pairs = zip(self._named(), self.pipelines, strict=True)
        residents = self._submit(_settle, [(*a, b, length, budget) for a, b in pairs], spread=True)
        layouts = _gather(self.client, self._submit(_layout, [(own,) for own in residents]))

        def exchange(requests: list[bytes]) -> list[bytes]:
            rows = [(*pair, budget.n_threads) for pair in zip(residents, requests, strict=True)]
            return _gather(self.client, self._submit(_serve, rows))

        shards = [layout.lengths for layout in layouts]
        return _native.Data.remote(self.target.n_channels, shards, exchange), Layout.join(layouts)
