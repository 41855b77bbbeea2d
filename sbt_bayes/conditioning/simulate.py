"""Simulated observations of an invented stock, as the tables of a data folder."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations.kind import DataKind, Truth
from sbt_bayes.conditioning.truth import true_stock
from sbt_bayes.stock.fleets import FISHERIES


def simulate_tables(
    settings: ModelSettings, from_priors: bool, own: Sequence[DataKind[Any]] = ()
) -> dict[str, pd.DataFrame]:
    """The tables of a data folder by the stems of their files, with ``truth`` among them."""
    random = np.random.default_rng(settings.seed)
    # The true LL4 has a selectivity, whichever way a fit then removes its catch.
    inputs, stock = true_stock(
        settings.model_copy(update={"direct_LL4": False}), random, from_priors
    )
    catch = inputs["catch"]["tonnes"].to_pandas()[list(FISHERIES)]
    growth = inputs["growth"]["mean_length"].to_series().unstack("age")
    tables = {
        "catch": catch.rename_axis("Year").reset_index(),
        "mean_length": growth.rename_axis(["Year", "Season"]).reset_index(),
    }
    for kind in sorted((*built_in_kinds(), *own), key=lambda k: k.simulation_order or k.order):
        tables |= kind.simulate(Truth(stock, random, from_priors))
    mortality = stock.mortality.values
    truth = {
        "Year": stock.years,
        "depletion": stock.depletion.values,
        "recruitment": stock.recruits.values,
        "B0": stock.parameter("B0"),
        "steepness": stock.parameter("steepness"),
        **{f"m{age}": mortality[min(age, settings.plus_group)] for age in (0, 4, 10, 30)},
    }
    return tables | {"truth": pd.DataFrame(truth)}
