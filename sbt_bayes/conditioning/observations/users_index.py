"""A user's own index: the least that it must say of itself, and its future."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.model.labelled import Labelled
from sbt_bayes.conditioning.model.priors import Prior, fixed
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations import surveys
from sbt_bayes.conditioning.observations.common.distributions import Distribution, LogNormal
from sbt_bayes.conditioning.observations.common.indices import log_q_prior, recent_sd
from sbt_bayes.conditioning.observations.common.rows import in_years, refuse
from sbt_bayes.conditioning.observations.kind import DataKind, FutureIndex, Panel, Truth
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.core.arrays import Tensor
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.tables import TableSpec
from sbt_bayes.inference.kernels import maths

_SIMULATED_YEARS, _SIMULATED_SD = 25, 0.2


class IndexRows(NamedTuple):
    observed: Tensor
    years: Tensor
    variance: Tensor


class IndexKind(DataKind[IndexRows]):
    """A lognormal index with its own q. Give it a ``name``, and write :meth:`predict`.

    It is read from ``NAME.csv``, with the columns Year, Index and SD. It is then checked, fitted,
    plotted, simulated and projected like the built-in indices.
    """

    extra_sd: ClassVar[Prior] = fixed(0)
    """Process error, added in quadrature to the file's SD."""

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "name") and not hasattr(cls, "panel"):
            cls.panel = Panel(cls.name)

    @abstractmethod
    def predict(self, stock: Stock) -> Labelled:
        """What the index is in proportion to, by ``year``."""

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [replace(surveys.TABLE, group=self.name, stems=(self.name,))]

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        data = inputs[self.name].to_dataset().sortby("year")
        data = in_years(problem, data, data.year)
        if not data.sizes["row"]:
            return
        if self.extra_sd.value == 0:
            refuse(data, data.sd == 0, "has an SD of 0. Give one.")
        problem.add_parameter(log_q := f"log_q_{self.name}", log_q_prior(data))
        problem.add_parameter(f"sigma_{self.name}", self.extra_sd, positive=True)
        rows, dim = (
            IndexRows(data.value, data.year - problem.years[0], data.sd**2),
            f"{self.name}_year",
        )
        fitted = DataSet(self.name, self, rows, (dim,), data.year.values, catchabilities=(log_q,))
        problem.add_data(fitted, **{dim: data.year.values})

    def distribution(self, data: DataSet[IndexRows], stock: Stock) -> Distribution:
        rows = stock.rows(data)
        seen, xp = self._by_year(stock)[rows.years], maths(rows.years)
        log_q, sd = (stock.parameter(f"{name}_{self.name}") for name in ("log_q", "sigma"))
        return LogNormal(rows.observed, log_q + xp.log(seen), xp.sqrt(sd**2 + rows.variance))

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        years, seen = (
            x[-_SIMULATED_YEARS:] for x in (truth.stock.years, self._by_year(truth.stock))
        )
        sd = np.hypot(_SIMULATED_SD, truth.parameter("extra_sd", self.extra_sd))
        index = seen / seen.mean() * truth.random.lognormal(0, sd, len(years))
        return {self.name: pd.DataFrame({"Year": years, "Index": index, "SD": _SIMULATED_SD})}

    def _by_year(self, stock: Stock) -> Tensor:
        predicted = self.predict(stock)
        if list(getattr(predicted, "coords", ())) != ["year"]:
            raise InputError("predict must give one value for each year. Sum over the ages.")
        return predicted.sel(year=stock.years).values


def users_index(stock: Stock, name: str) -> FutureIndex | None:
    """The future of an index that an extension predicts, from what each draw stores of it.

    That is the slope of its logarithm in its last year's numbers at age. An index that also follows
    other years' numbers has no future.
    """
    parameters = stock.parameters
    if futures.INDEX_WEIGHTS + name not in parameters:
        return None
    (weights, elsewhere), (year, time) = (
        parameters[prefix + name] for prefix in (futures.INDEX_WEIGHTS, futures.INDEX_TIMING)
    )
    power = float(weights @ stock.population.present(time)[int(year)])
    if elsewhere.max() > 1e-9 * np.abs(weights).max() or (weights * power < 0).any() or not power:
        return None
    # With these weights, the sum over ages is 1 in that year.
    log_q = futures.Continuation(parameters[futures.INDEX_MEDIAN + name][-1])
    sd = recent_sd(parameters[futures.INDEX_SD + name], stock.problem.settings)
    return FutureIndex(weights / power, time, log_q, sd, power)
