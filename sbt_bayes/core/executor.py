"""One way to run independent tasks: in this process, in local workers, or on a Dask cluster."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.processes import ONE_THREAD, start_worker
from sbt_bayes.core.progress import progress

_IDLE_SECONDS = 120
# The wait for a scheduler to answer, at first and after it is lost.
_SCHEDULER_SECONDS = 20
_thread = threading.local()


class WorkLost(InputError):
    """A worker or the scheduler was lost. Nothing is wrong with the input, so a rerun may pass."""


class Checkpoints(Protocol):
    """Where finished tasks are kept, so that a rerun continues from them."""

    def get(self, key: str) -> Any | None: ...

    def put(self, key: str, value: Any) -> None: ...


@dataclass(frozen=True)
class Executor:
    """Runs tasks and returns their results in order.

    A task carries its own seed, so its result does not depend on where it ran.
    """

    workers: int | None = None
    scheduler: str | None = None
    checkpoints: Checkpoints | None = None
    part: str = ""
    """Names one of several fits in a run, whose tasks have the same labels."""
    threads: bool = False
    """Local workers are threads. That suits tasks which spend their time in compiled code."""

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers is {self.workers}. Give 1 or more.")

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], label: str, keep: bool = True
    ) -> list[Any]:
        """Apply a function to every task. See :meth:`stream`."""
        results = dict(self.stream(function, tasks, label, keep))
        return [results[number] for number in range(len(tasks))]

    def stream(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], label: str, keep: bool = True
    ) -> Iterator[tuple[int, Any]]:
        """Yield (number of the task, result) as tasks finish.

        With checkpoints and ``keep``, a result is a dict of arrays and is kept under the label and
        its number, so a label must be used once in a run.
        """
        checkpoints = self.checkpoints if keep else None
        label = f"{self.part}: {label}" if self.part else label
        with progress(label, len(tasks)) as tick:
            waiting = {}
            for number, task in enumerate(tasks):
                kept = checkpoints.get(f"{label} {number}") if checkpoints else None
                if kept is None:
                    waiting[number] = task
                else:
                    tick()
                    yield number, kept
            try:
                with closing(self._run(function, waiting)) as finished:
                    for number, result in finished:
                        if checkpoints:
                            checkpoints.put(f"{label} {number}", result)
                        tick()
                        yield number, result
            except WorkLost as lost:
                then = "Run the same command again"
                if self.checkpoints:
                    then = "Finished work is kept: run the same command again, and it continues"
                raise WorkLost(f"{lost} {then}.") from None

    def local_workers(self) -> int:
        """The number of processes that local work is spread over."""
        from loky import cpu_count

        return int(self.workers or cpu_count())

    def _run(self, function: Callable[[Any], Any], tasks: dict[int, Any]) -> Any:
        if self.scheduler and tasks:
            return _on_cluster(function, tasks, self.scheduler)
        if self.local_workers() > 1 and len(tasks) > 1:
            spread = _in_threads if self.threads else _in_processes
            return spread(function, tasks, self.local_workers())
        return ((number, _call(function, task)) for number, task in tasks.items())


def cancellation() -> threading.Event:
    """Set once the calling task is no longer wanted. A thread cannot be killed, and must look."""
    return getattr(_thread, "cancelled", None) or threading.Event()


def _call(function: Callable[[Any], Any], task: Any) -> Any:
    # Threaded linear algebra rounds differently with the number of cores.
    with threadpool_limits(1):
        return function(task)


def _in_threads(
    function: Callable[[Any], Any], tasks: dict[int, Any], workers: int
) -> Iterator[tuple[int, Any]]:
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(
        workers, initializer=setattr, initargs=(_thread, "cancelled", cancelled)
    )
    with threadpool_limits(1), pool:
        futures = {number: pool.submit(function, task) for number, task in tasks.items()}
        try:
            # In order, so that the fault that is raised is always that of the earliest task.
            for number in tasks:
                yield number, futures.pop(number).result()
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)


def _in_processes(
    function: Callable[[Any], Any], tasks: dict[int, Any], workers: int
) -> Iterator[tuple[int, Any]]:
    # loky starts fresh interpreters on every system, and needs no __main__ guard in scripts.
    from loky import get_reusable_executor
    from loky.process_executor import TerminatedWorkerError

    pool = get_reusable_executor(
        workers,
        timeout=_IDLE_SECONDS,
        env=ONE_THREAD,
        initializer=start_worker,
        initargs=(os.getpid(),),
    )
    futures = {}
    try:
        for number, task in tasks.items():
            futures[pool.submit(_call, function, task)] = number
        for future in as_completed(list(futures)):
            yield futures.pop(future), future.result()
            del future
    except TerminatedWorkerError:
        raise WorkLost(
            "A worker process was killed, most often for want of memory. Fewer --workers need less."
        ) from None
    finally:
        if futures:
            pool.shutdown(wait=True, kill_workers=True)


def _on_cluster(
    function: Callable[[Any], Any], tasks: dict[int, Any], address: str
) -> Iterator[tuple[int, Any]]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install this package again with its 'cluster' extra."
        ) from None
    try:
        client = distributed.Client(address, timeout=_SCHEDULER_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no scheduler answered ({error}). Check the address."
        ) from None
    with client:
        try:
            # A closure keeps Dask from reading a task's tuples and dicts as parts of its graph.
            futures = {
                client.submit(lambda task=task: _call(function, task), pure=False): number
                for number, task in tasks.items()
            }
            for future in distributed.as_completed(list(futures), loop=client.loop):
                yield futures.pop(future), future.result()
                future.release()
        except distributed.KilledWorker:
            raise WorkLost(
                f"--scheduler {address}: every worker that tried one of the tasks died, most often "
                "for want of memory. See the workers' logs."
            ) from None
        except Exception as error:
            # A lost scheduler shows in several ways. A task's own error leaves the client running.
            cut_off = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if not cut_off and client.status == "running":
                raise
            raise WorkLost(
                f"--scheduler {address}: the scheduler was lost. Start it again, or leave it out."
            ) from None
