"""Hands the tasks of a run to an executor, and keeps what comes back."""

import contextlib
import itertools
import math
import queue
import secrets
import time
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import TYPE_CHECKING

import numpy as np

from .._support import checks
from .._support.progress import progress_bar
from . import executors, methods, workers
from .ensemble import Ensemble, Target
from .job import Job
from .records import Records
from .store import Store, StorePath

if TYPE_CHECKING:
    import xarray


def run(
    job: Job,
    num_samples: int,
    *,
    seed: checks.Seed,
    target_error: Target,
    executor: Executor | None,
    store: StorePath | None,
    num_threads: int | None,
    max_pending: int | None,
    progress: bool | None,
) -> "xarray.Dataset":
    """Check the options that `sweep` and `average` share, and run the job."""
    num_samples = checks.integer("num_samples", num_samples)
    target = _checked_target(target_error)
    if executor is not None:
        executor = executors.checked(executor)
    if num_threads is not None:
        num_threads = checks.integer("num_threads", num_threads)
    if max_pending is not None:
        max_pending = checks.integer("max_pending", max_pending)
    seed = _checked_seed(seed)

    with contextlib.ExitStack() as stack:
        disk, records = None, Records()
        if store is not None:
            disk = Store(store, job, seed)
            records = stack.enter_context(disk.opened())
            job, seed = disk.job, disk.seed
        settings = job.settings | {
            "seed": secrets.randbits(63) if seed is None else seed
        }
        if disk:
            disk.seed = settings["seed"]
        ensemble = Ensemble(job, settings, num_samples, target, records)
        if (
            ensemble.num_missing()
            and not ensemble.settled
            and methods.verify(ensemble, num_threads)
        ):
            ensemble = Ensemble(job, settings, num_samples, target, records)
        missing, threads = ensemble.num_missing(), num_threads or 1
        try:
            with workers.hosting, contextlib.ExitStack() as running:
                if executor is None:
                    executor, threads = executors.default(
                        num_threads, missing, job.memory
                    )
                    running.enter_context(executor)
                bar = progress_bar(missing, job.settings["task"], progress)
                advance = running.enter_context(bar)
                _Dispatcher(ensemble, executor, threads, disk).run(max_pending, advance)
        except BaseException as error:
            if disk and records.rows:
                # Ctrl-C may have struck in the middle of an update: gather afresh.
                _rescue(
                    Ensemble(job, settings, num_samples, None, records), disk, error
                )
            raise
        result = ensemble.dataset()
        if disk:
            disk.fold(records, result)
    if disk:
        methods.report(ensemble, disk.path)
    ensemble.report()
    return result


def _checked_seed(seed: checks.Seed) -> int | None:
    """Return the seed as an integer, which can be recorded."""
    sources = (np.random.SeedSequence, np.random.Generator, np.random.RandomState)
    if isinstance(seed, sources):
        return int(checks.generator(seed).integers(2**63))
    return None if seed is None else checks.integer("seed", seed, minimum=0)


def _checked_target(target: Target) -> Target:
    if not isinstance(target, Mapping):
        return None if target is None else checks.positive("target_error", target)
    if not target:
        raise ValueError("target_error is empty. Name a quantity, or pass None.")
    return {k: checks.positive(f"target_error[{k!r}]", v) for k, v in target.items()}


def _rescue(ensemble: Ensemble, store: Store, error: BaseException) -> None:
    """Put the finished work of a run that failed into its store, and say so."""
    try:
        store.fold(ensemble.records, ensemble.dataset())
    except OSError as failure:
        if str(failure) != str(error):
            error.add_note(str(failure))
    else:
        error.add_note(
            f"{len(ensemble.records.rows)} finished tasks are kept in '{store.path}'. "
            f"Run again to resume."
        )


class _Dispatcher:
    """Keeps a bounded number of tasks pending, and checkpoints each that finishes."""

    def __init__(
        self, ensemble: Ensemble, executor: Executor, threads: int, store: Store | None
    ) -> None:
        self.ensemble, self.executor = ensemble, executor
        self.threads, self.store = threads, store
        self._pending: dict[Future, int] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._failure: Exception | None = None

    def run(self, max_pending: int | None, advance: Callable[[float], None]) -> None:
        """Finish the ensemble, or raise the first failure."""
        ensemble, todo = self.ensemble, self.ensemble.missing()
        limit, counted = 0, -math.inf
        try:
            ensemble.repeat_warnings()
            while not ensemble.settled and self._failure is None:
                if time.monotonic() > counted + 2:  # clusters grow and shrink
                    limit = max_pending or executors.capacity(self.executor)
                    counted = time.monotonic()
                for task in itertools.islice(todo, max(0, limit - len(self._pending))):
                    self._submit(task)
                if not self._pending:
                    return
                if finished := self._collect():
                    advance(finished)
                ensemble.repeat_warnings()
            # After a failure, pending tasks are still worth storing, and may meet the
            # target before the failed one counts. A broken pool fails them by itself.
            broken = isinstance(self._failure, BrokenExecutor)
            if self.store or ensemble.target or broken:
                while self._pending and not ensemble.settled:
                    self._collect()
        finally:
            self._abandon()
        if self._failure is not None and not ensemble.settled:
            raise self._failure

    def _submit(self, task: int) -> None:
        arguments = self.ensemble.arguments(task, self.threads)
        try:
            future = self.executor.submit(workers.perform, *arguments)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._pending[future] = task
        future.add_done_callback(self._finished.put)

    def _collect(self) -> int:
        """Wait briefly for tasks, checkpoint those that finished, and count them."""
        batch = Records()
        with contextlib.suppress(queue.Empty):
            future = self._finished.get(timeout=0.2)
            while True:
                task = self._pending[future]
                try:
                    batch.update(self.ensemble.accept(task, future.result()))
                except Exception as error:
                    if self._failure is None:
                        self._failure = error
                        error.add_note(self._explain(error, task))
                del self._pending[future]
                future = self._finished.get_nowait()
        if self.store and batch.rows:
            try:
                self.store.checkpoint(batch)
            except OSError as error:
                if self._failure is None:
                    self._failure = error
        self.ensemble.gather()
        return len(batch.rows)

    def _abandon(self) -> None:
        """Cancel the pending tasks, but keep those that are already done."""
        for future, task in self._pending.items():
            if not future.done():
                future.cancel()
            elif not future.cancelled() and future.exception() is None:
                with contextlib.suppress(ValueError):
                    self.ensemble.accept(task, future.result())

    def _explain(self, error: Exception, task: int) -> str:
        name, kind = self.ensemble.name(task), type(error).__name__
        if isinstance(error, BrokenExecutor) or kind == "KilledWorker":
            return f"A worker died, perhaps killed for memory, before {name} was done."
        if isinstance(error, CancelledError):
            return f"The executor cancelled {name}."
        note = f"This happened in {name}, with seed {self.ensemble.settings['seed']}."
        if any(sign in f"{kind} {error}".lower() for sign in ("pickl", "local object")):
            note += (
                " Worker processes need a function that is defined at the top level of "
                "a module. The default executor and Dask take any."
            )
        return note
