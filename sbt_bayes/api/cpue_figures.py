"""Saving a CPUE run's figures, which takes as long as the rest of the run."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from cpue import Standardisation

# No figure needs these, and they are the largest.
_NOT_DRAWN = ("cells", "strata", "predictions", "excluded")
_THIRDS = [slice(first, None, 3) for first in range(3)]


@contextmanager
def second_process(workers: int | None) -> Iterator[Executor | None]:
    """With two workers or more, a process that loads Matplotlib while this one reads and fits."""
    if workers != 1:
        from loky import ProcessPoolExecutor, cpu_count

        workers = workers or cpu_count()
    if workers == 1:
        yield None
        return
    with ProcessPoolExecutor(1, env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
        pool.submit(_warm_up)
        yield pool


@contextmanager
def saving_figures(result: Standardisation, folder: Path, pool: Executor | None) -> Iterator[None]:
    """Save the figures by the end of the block. The pool draws most of them meanwhile."""
    tables = {name: table for name, table in result.tables.items() if name not in _NOT_DRAWN}
    result, shared = replace(result, tables=tables, _model=None), None
    # If the other process has been lost, this one draws them all.
    with suppress(BrokenExecutor):
        shared = pool.submit(_save, result, folder, _THIRDS[:2]) if pool else None
    try:
        yield
        _save(result, folder, _THIRDS[2:])
    finally:
        # Nothing may still be writing when a failed result's folder is removed.
        undrawn = shared is None or shared.exception() is not None
    if undrawn:
        _save(result, folder, _THIRDS[:2])


def _save(result: Standardisation, folder: Path, parts: list[slice]) -> None:
    from sbt_bayes.report.cpue import cpue_section

    for part in parts:
        cpue_section(result, part).save_figures(folder)


def _warm_up() -> None:
    import gc

    gc.set_threshold(100_000)
    from sbt_bayes.report import cpue, style  # noqa: F401

    style.png(style.panels()[0])
    gc.freeze()
