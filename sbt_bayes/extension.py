"""What you need to extend the operating model. The guide "Change the model in PyMC" shows how."""

from sbt_bayes.conditioning.model.in_pymc.pymc_model import ModelStock
from sbt_bayes.conditioning.model.labelled import Labelled
from sbt_bayes.conditioning.model.priors import Prior
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import (
    Binomial,
    Distribution,
    LogNormal,
    Normal,
)
from sbt_bayes.conditioning.observations.common.rows import in_years
from sbt_bayes.conditioning.observations.kind import DataKind, Panel, Truth
from sbt_bayes.conditioning.observations.users_index import IndexKind
from sbt_bayes.conditioning.processes.futures import AR1, RandomWalk, RecentMean
from sbt_bayes.core.tables import Column, TableSpec

__all__ = [
    "AR1",
    "Binomial",
    "Column",
    "DataKind",
    "DataSet",
    "Distribution",
    "IndexKind",
    "Labelled",
    "LogNormal",
    "ModelStock",
    "Normal",
    "Panel",
    "Prior",
    "Problem",
    "RandomWalk",
    "RecentMean",
    "Stock",
    "TableSpec",
    "Truth",
    "in_years",
]
