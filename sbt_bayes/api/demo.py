"""The main chain on the simulated example."""

from pathlib import Path

import pandas as pd

from sbt_bayes.api.config import Config, PathLike, read_config
from sbt_bayes.api.study import run
from sbt_bayes.core.resources import data_path
from sbt_bayes.core.settings import merged

# The example has few parameters, so its chains agree sooner than the real data's.
_SAMPLER = {"draws": 500, "tune": 80, "pilot": 60, "continuations": 8}


def demo(
    *,
    out: PathLike = "results/demo",
    config: Config = None,
    seed: int | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Take the example from logbooks to a NUTS fit and projections, and write ``report.html``.

    Args:
        out: Folder for the report and each step's result.
        config: Settings to lay over the example's ``study.toml``. Paths in them start from the
            current folder.
        seed: Seed of the random numbers.
        workers: Local workers. By default, one for each core.

    Returns:
        What :func:`run` does.

    Raises:
        InputError: If a setting is at fault, or ``out`` cannot be written.
    """
    _, example = read_config(data_path("example", "study.toml"))
    inputs = ("logbooks", "data", "stock")
    study = {name: str(data_path("example", example["study"][name])) for name in inputs}
    study_steps = {"steps": ["cpue", "condition", "project"], "title": "The simulated example"}
    tables = merged(merged(example, {"study": study | study_steps}), read_config(config)[1])
    if isinstance(condition := tables.get("condition"), dict):
        condition.setdefault("sampler", _SAMPLER)
    return run(tables, out=Path(out), seed=seed, workers=workers)
