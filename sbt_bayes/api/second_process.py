"""A process that draws figures while this one works. Matplotlib takes seconds to load and to draw.

If it is lost, or there is one worker, this process does the same work itself.
"""

import gc
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any, TypeVar

from sbt_bayes.core.processes import ONE_THREAD, start_worker

Item = TypeVar("Item")
Result = TypeVar("Result")

_open: ContextVar[Executor | None] = ContextVar("second process", default=None)


@contextmanager
def second_process(wanted: bool, module: str) -> Iterator[None]:
    """Have one within the block, if it is wanted or is open already. It loads this module first."""
    if not wanted or _open.get():
        yield
        return
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(1, env=ONE_THREAD, initializer=start_worker, initargs=(os.getpid(),))
    token = _open.set(pool)
    try:
        start(_load, module)
        yield
    finally:
        _open.reset(token)
        # It has nothing left that is needed, and a refusal should not wait for it.
        pool.shutdown(kill_workers=True)


def start(function: Callable[..., Result], *given: Any) -> Future[Result] | None:
    """Start a call in the second process, if there is one."""
    with suppress(BrokenExecutor):
        return pool.submit(function, *given) if (pool := _open.get()) else None
    return None


@contextmanager
def run_in_background(function: Callable[..., None], *given: Any) -> Iterator[None]:
    """Make a call by the end of the block."""
    call = start(function, *given)
    try:
        yield
    finally:
        # Nothing may still be writing when a failed result's folder is removed.
        done = _succeeded(call)
    if not done:
        function(*given)


def shared_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """A function of each item. The second process takes every other one."""
    calls = {n: start(function, items[n]) for n in range(1, len(items), 2)}
    results = {n: function(items[n]) for n in range(0, len(items), 2)}
    for n, call in calls.items():
        results[n] = call.result() if call and _succeeded(call) else function(items[n])
    return [results[n] for n in range(len(items))]


def result_of(call: Future[Result] | None) -> Result | None:
    """What a call returned, or None if it was not started or has failed."""
    return call.result() if call and _succeeded(call) else None


def _succeeded(call: Future[Any] | None) -> bool:
    return call is not None and call.exception() is None


def _load(module: str) -> None:
    import_module(module)
    from sbt_bayes.report import style

    style.png(style.panels()[0])
    gc.freeze()
