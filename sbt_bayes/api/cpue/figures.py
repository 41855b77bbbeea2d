"""Saving a CPUE run's figures, which takes as long as the rest of the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from cpue import Standardisation
from sbt_bayes.api.second_process import run_in_background

# No figure needs these, and they are the largest.
_NOT_DRAWN = ("cells", "strata", "predictions", "excluded")
_THIRDS = [slice(first, None, 3) for first in range(3)]


@contextmanager
def saving_figures(result: Standardisation, folder: Path) -> Iterator[None]:
    """Save the figures by the end of the block. A second process draws most of them meanwhile."""
    tables = {name: table for name, table in result.tables.items() if name not in _NOT_DRAWN}
    result = replace(result, tables=tables, _model=None)
    with run_in_background(_save, result, folder, _THIRDS[:2]):
        yield
        _save(result, folder, _THIRDS[2:])


def _save(result: Standardisation, folder: Path, parts: list[slice]) -> None:
    from sbt_bayes.report.cpue import cpue_section

    for part in parts:
        cpue_section(result, part).save_figures(folder)
