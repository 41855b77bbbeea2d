"""The main chain on the simulated example."""

from pathlib import Path

import pandas as pd

from sbt_bayes.api.config import Config, PathLike, read_config
from sbt_bayes.api.study import run
from sbt_bayes.core.resources import data_path
from sbt_bayes.core.settings import merged


def demo(
    *,
    out: PathLike = "results/demo",
    config: Config = None,
    seed: int | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Take the example from logbooks to a NUTS fit and projections, and write ``report.html``.

    ``config`` is laid over the example's ``study.toml``; paths in it start from the current
    folder. Returns what :func:`run` does.
    """
    _, example = read_config(data_path("example", "study.toml"))
    inputs = ("logbooks", "data", "stock")
    study = {name: str(data_path("example", example["study"][name])) for name in inputs}
    study_steps = {"steps": ["cpue", "condition", "project"], "title": "The simulated example"}
    tables = merged(merged(example, {"study": study | study_steps}), read_config(config)[1])
    return run(tables, out=Path(out), seed=seed, workers=workers)
