"""Simulated inputs from a known truth."""

from pathlib import Path

import pandas as pd

from sbt_bayes.api.assessment.inputs import Extend, load_extensions
from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.output import writes
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.conditioning.simulate import simulate_tables
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.stored.formats import write_csv
from sbt_bayes.io.stored.results import record_path, write_result

_LABEL = "These data are simulated. They say nothing about the real stock.\n"


@writes("simulate")
def simulate(
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    model: str | None = None,
    from_priors: bool = False,
    extend: Extend = None,
) -> dict[str, pd.DataFrame]:
    """Simulate a stock like SBT from 1960 to 2025, and every kind of data on it.

    The settings' fleets and processes are simulated too. Under ``general`` the stock is of small
    fish, from 1986.

    Args:
        out: A new data folder to write, with ``truth.csv`` and ``SIMULATED.txt``.
        config: A settings file or mapping. Its ``[condition]`` table gives the true model.
        seed: Seed of the random numbers.
        model: ``"current"`` (the default), ``"2026"`` or ``"2002"``.
        from_priors: Draw the true parameters from the priors, and not as typical of SBT.
        extend: Your own kinds of data, which are simulated too. Functions have no effect here.

    Returns:
        The tables, by the stems of their files.

    Raises:
        InputError: If a setting is at fault, or ``out`` holds other files.
    """
    settings = load_settings(config, "condition", ConditionSettings, seed=seed, model=model)
    for name in ("first_year", "last_year"):
        if getattr(settings, name) is not None:
            raise InputError(
                f"condition.{name}: a simulation has its own years, to 2025. Remove it."
            )
    if out is not None and Path(out).is_dir():
        _refuse_other_data(Path(out))
    tables = simulate_tables(settings, from_priors, load_extensions(config, extend).kinds)
    for table in tables.values():
        # Passed on as DataFrames, they have no SIMULATED.txt to label what is made from them.
        table.attrs["simulated"] = True
    if out is not None:
        record = {**settings.model_dump(), "from_priors": from_priors}
        with write_result(Path(out), "simulate", settings=record, seed=settings.seed) as folder:
            (folder / "SIMULATED.txt").write_text(_LABEL, encoding="ascii")
            for stem, table in tables.items():
                write_csv(table, folder / f"{stem}.csv")
    return tables


def _refuse_other_data(out: Path) -> None:
    """The label would call whatever else is in the folder simulated."""
    if any(out.iterdir()) and not record_path(out, "simulate").exists():
        raise InputError(f"{out}: holds other files, which could be lost. Give a new --out.")
