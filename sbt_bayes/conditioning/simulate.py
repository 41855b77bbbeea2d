"""Simulated observations of an invented stock, as the tables of a data folder."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.conditioning.model.settings import ModelSettings, Parameters
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations.kind import DataKind, Truth
from sbt_bayes.conditioning.truth import true_stock


def simulate_tables(
    settings: ModelSettings, from_priors: bool, users_kinds: Sequence[DataKind[Any]] = ()
) -> dict[str, pd.DataFrame]:
    """The tables of a data folder by the stems of their files, with ``truth`` among them."""
    random = np.random.default_rng(settings.seed)
    # The true LL4 has a selectivity, whichever way a fit then removes its catch.
    inputs, stock = true_stock(
        settings.model_copy(update={"direct_LL4": False}), random, from_priors
    )
    catch = inputs["catch"]["tonnes"].to_pandas()
    growth = inputs["growth"]["mean_length"].to_series().unstack("age")
    tables = {
        "catch": catch.rename_axis("Year").reset_index(),
        "mean_length": growth.rename_axis(["Year", "Season"]).reset_index(),
    }
    if "sd_length" in inputs["growth"]:
        spread = inputs["growth"]["sd_length"].to_series()
        tables["sd_length"] = spread.rename("SD").rename_axis("Age").reset_index()
    if "weights" in inputs:
        weights = inputs["weights"]["kg"].to_series().unstack("age")
        tables["weight_at_age"] = weights.rename_axis(["Fleet", "Year"]).reset_index()
    if "covariates" in inputs:
        covariates = inputs["covariates"]["value"].to_pandas()
        tables["covariates"] = covariates.rename_axis("Year").reset_index()
    kinds = [k for k in (*built_in_kinds(), *users_kinds) if settings.is_tuna or k.is_for_any_stock]
    for kind in sorted(kinds, key=lambda k: k.simulation_order or k.order):
        tables |= kind.simulate(Truth(stock, random, from_priors))
    mortality = stock.population.mortality[-1]
    truth = {
        "Year": stock.years,
        "depletion": stock.depletion.values,
        "recruitment": stock.recruits.values,
        "B0": stock.parameter("B0"),
        "steepness": stock.parameter("steepness"),
    }
    if settings.is_tuna:
        truth |= {f"m{age}": mortality[min(age, settings.plus_group)] for age in (0, 4, 10, 30)}
    # Whatever else the settings have made a parameter.
    others = stock.problem.priors.keys() - {"m4_share", *Parameters.model_fields} | {"M"}
    truth |= {name: stock.parameter(name) for name in stock.problem.priors if name in others}
    return tables | {"truth": pd.DataFrame(truth)}
