"""Saving a CPUE run's figures, which takes as long as the rest of the run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from cpue import Standardisation

# No figure needs these, and they are the largest.
_NOT_DRAWN = ("cells", "strata", "predictions", "excluded")


@contextmanager
def figure_saver(workers: int | None) -> Iterator[Callable[[Standardisation, Path], None]]:
    """Yield the function that saves a run's figures.

    With two workers or more, a second process loads Matplotlib while this one reads and fits, and
    then draws half of the figures.
    """
    if workers != 1:
        from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count

        workers = workers or cpu_count()
    if workers == 1:
        yield _save
        return

    def save(result: Standardisation, folder: Path) -> None:
        tables = {name: x for name, x in result.tables.items() if name not in _NOT_DRAWN}
        try:
            other = pool.submit(_save, replace(result, tables=tables, _model=None), folder, 0, 2)
            _save(result, folder, 1, 2)
            other.result()
        except BrokenProcessPool:
            _save(result, folder)

    with ProcessPoolExecutor(1, env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
        pool.submit(_warm_up)
        yield save


def _save(result: Standardisation, folder: Path, first: int = 0, step: int = 1) -> None:
    from sbt_bayes.report.cpue import cpue_section

    cpue_section(result, slice(first, None, step)).save_figures(folder)


def _warm_up() -> None:
    import gc

    gc.set_threshold(100_000)
    from sbt_bayes.report import cpue, style  # noqa: F401

    style.png(style.panels()[0])
    gc.freeze()
