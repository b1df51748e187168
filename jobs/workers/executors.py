"""Spreading tasks over threads, processes or a Dask cluster."""

import atexit
import gc
import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from aggregator.errors import AggregatorError, InputError, TryLaterError
from aggregator.executor import Executor, Item, Result
from aggregator.solver import Solver

logger = logging.getLogger(__name__)

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Compute:
    """The solver's settings, and the cores or the cluster that it may use."""

    shortcuts: bool = Solver.shortcuts
    gap: float = Solver.gap
    workers: int | None = None
    dask_scheduler: str | None = None

    @property
    def cores(self) -> int:
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        return self.workers or (len(usable) if usable else os.cpu_count() or 1)

    def on_one_core(self) -> "Compute":
        return Compute(self.shortcuts, self.gap, workers=1)

    @contextmanager
    def solver(self) -> Iterator[Solver]:
        """A solver for one day's problem. It works locally if the cluster does not answer.

        Threads suffice, because the kernel releases the GIL.
        """
        with ExitStack() as stack:
            try:
                executor = stack.enter_context(self.executor(processes=False))
            except TryLaterError as error:
                logger.warning("Solving on this machine instead. %s", error)
                local = replace(self, dask_scheduler=None)
                executor = stack.enter_context(local.executor(processes=False))
            yield Solver(self.shortcuts, self.gap, executor)

    @contextmanager
    def executor(self, *, processes: bool) -> Iterator[Executor]:
        if self.dask_scheduler:
            with _dask_client(self.dask_scheduler) as client:
                yield _Cluster(client)
        elif self.cores == 1:
            yield Executor()
        else:
            pool = _process_pool(self.cores) if processes else ThreadPoolExecutor(self.cores)
            try:
                yield _Pool(pool.submit, ahead=2 * self.cores)
            except BrokenExecutor:
                raise AggregatorError(
                    "A worker process died, perhaps for want of memory. What was finished is "
                    "stored: run the command again, with fewer solver.workers if it repeats."
                ) from None
            finally:
                pool.shutdown(cancel_futures=True)


class _Pool(Executor):
    """Keeps only a few tasks under way, so that a long backfill needs little memory."""

    def __init__(self, submit: Callable[..., Any], ahead: int) -> None:
        self._submit, self._ahead = submit, ahead

    def map(self, task: Callable[..., Result], *arguments: Iterable[Any]) -> Iterator[Result]:
        pending: deque[Any] = deque()
        for call in zip(*arguments, strict=False):
            pending.append(self._submit(task, *call))
            if len(pending) > self._ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class _Cluster(_Pool):
    def __init__(self, client: Any) -> None:
        def submit(task: Callable[..., Any], *arguments: Any) -> Any:
            return client.submit(task, *arguments, pure=False)

        if not (threads := sum(client.nthreads().values())):
            raise TryLaterError("The Dask scheduler has no worker. Start one with `dask worker`.")
        super().__init__(submit, ahead=2 * threads)

    def hold(self, items: list[Item]) -> list[Item]:
        """Send items as results of tasks, which unlike scattered data outlive a dead worker."""
        return [self._submit(_itself, item) for item in items]


def _itself(item: Item) -> Item:
    return item


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "solver.dask_scheduler needs Dask. Install the extra: ev-aggregator[dask]."
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TryLaterError(
            f"No Dask scheduler answers at {address} ({error}). Check solver.dask_scheduler."
        ) from None


def _process_pool(workers: int) -> ProcessPoolExecutor:
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(workers, mp_context=context, initializer=_follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    atexit.register(gc.freeze)  # The parent waits for us, and a last collection is slow.

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
