"""Notices and progress, on standard error. Users' text is never read as markup."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
_SECONDS_BETWEEN_LINES = 10
_topics_told: set[str] = set()


def notice(text: str) -> None:
    """Tell the user something."""
    _console.print(text)


def notice_once(text: str, topic: str = "") -> None:
    """A notice that a process gives only the first time, for this text or this topic."""
    if (topic or text) not in _topics_told:
        _topics_told.add(topic or text)
        notice(text)


@contextmanager
def quietly() -> Iterator[None]:
    """Show nothing of one task's own steps, where the progress of all the tasks is shown."""
    global _console
    usual, _console = _console, Console(quiet=True, force_terminal=False)
    try:
        yield
    finally:
        _console = usual


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Show a bar on a terminal, or occasional lines in a log. Yields the function that ticks."""
    if _console.is_terminal:
        text = TextColumn("{task.description}", markup=False)
        columns = text, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        with Progress(*columns, console=_console, transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda: bar.advance(task)
        return
    done, shown = 0, time.monotonic()

    def tick() -> None:
        nonlocal done, shown
        done += 1
        if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            notice(f"{label}: {done} of {total}")

    yield tick
