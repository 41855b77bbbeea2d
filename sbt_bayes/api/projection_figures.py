"""Saving a projection's figures. Loading Matplotlib and drawing take longer than the replicates."""

import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr

from sbt_bayes.report.projection import DRAWN_REPLICATES, projection_section


@contextmanager
def drawing_process(workers: int) -> Iterator[Executor | None]:
    """A process that loads Matplotlib while this one projects, unless this one has it already."""
    if workers == 1 or "matplotlib.figure" in sys.modules:
        yield None
        return
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(1, env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        pool.submit(_warm_up)
        yield pool
    finally:
        # It has nothing left to do, and a refusal should not wait for it.
        pool.shutdown(kill_workers=True)


@contextmanager
def saving_figures(projection: xr.DataTree, folder: Path, pool: Executor | None) -> Iterator[None]:
    """Save the figures by the end of the block. The pool draws them meanwhile."""
    drawing = None
    if pool:
        drawn = projection.isel(replicate=slice(DRAWN_REPLICATES))
        with suppress(BrokenExecutor):
            drawing = pool.submit(_save, drawn, folder)
    try:
        yield
    finally:
        # Nothing may still be writing when a failed result's folder is removed.
        undrawn = drawing is None or drawing.exception() is not None
    if undrawn:
        _save(projection, folder)


def _save(projection: xr.DataTree, folder: Path) -> None:
    projection_section(projection).save_figures(folder)


def _warm_up() -> None:
    import gc

    gc.set_threshold(100_000)
    from sbt_bayes.report import projection_charts, style  # noqa: F401

    style.png(style.panels()[0])
    gc.freeze()
