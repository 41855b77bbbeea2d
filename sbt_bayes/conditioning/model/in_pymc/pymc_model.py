"""The operating model as a ``pm.Model``, and the ways in which an extension changes it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.inference.graph import support  # Before PyMC, whose import it makes safe.

# isort: split
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform

from sbt_bayes.conditioning.model.graph_inputs import with_tensors
from sbt_bayes.conditioning.model.in_pymc import pymc_priors
from sbt_bayes.conditioning.model.in_pymc.replaceable import LateChange, ReplaceableStock
from sbt_bayes.conditioning.model.labelled import Labelled
from sbt_bayes.conditioning.model.priors import RANGES
from sbt_bayes.conditioning.model.problem import DataSet, Problem, Rows
from sbt_bayes.conditioning.model.stock_data import StockData
from sbt_bayes.conditioning.observations.common.distributions import Distribution
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.processes.recruitment import zero_sum_log_density
from sbt_bayes.core.arrays import Tensor
from sbt_bayes.core.errors import InputError, suggestion

# A harvest rate of 0.85 at one age costs 2 units of log density, and one of 1 costs 10.
HARVEST_PENALTY = 100.0
VECTORS = ("log_recruitment", "log_selectivity")
_ENDS = ("lower", "upper")

pt._as_tensor_variable.register(
    Labelled, lambda x, name, ndim, **options: pt.as_tensor_variable(x.as_tensor(), name, ndim)
)


@contextmanager
def labelled_deterministics() -> Iterator[None]:
    """Let ``pm.Deterministic`` take a labelled tensor. Alone of PyMC, it converts no argument."""
    usual = getattr(pm.model.core, "view_op", None)

    def view(value: Tensor, name: str) -> Tensor:
        assert usual
        return value.copy(name) if isinstance(value, Labelled) else usual(value, name=name)

    pm.model.core.view_op = view
    try:
        yield
    finally:
        pm.model.core.view_op = usual


class ModelStock(ReplaceableStock):
    """The stock that an extension is given, inside the ``pm.Model``."""

    def __init__(
        self, problem: Problem, as_tensor: Callable[..., Tensor], start: Mapping[str, Tensor]
    ) -> None:
        self.problem, self.start = problem, start
        self.model = pm.Model(coords=problem.coords)
        self.inputs = {name: as_tensor(v, name=name) for name, v in problem.arrays.items()}
        self.made, self.lost = {}, {}
        self.parameters = _Parameters(self)
        self.own_priors: list[str] = []
        self.replaced: list[str] = []
        self.built_in: set[str] = set()
        self.deviation_prior: Tensor | None = None
        self.built_in_medians: dict[str, Tensor] = {}
        """Of the logarithms of the indices that were replaced."""

    def set_prior(self, name: str, prior: Tensor) -> None:
        """Give a parameter another prior, whether it was fixed or estimated.

        Args:
            name: A scalar parameter, ``"recruitment_deviation"`` or ``"log_selectivity"``.
            prior: A distribution made with ``.dist()``, which is cut to the parameter's range.
                For a scalar, it can also be any expression of your own PyMC variables.
        """
        made_as = VECTORS[0] if name == "recruitment_deviation" else name
        if made_as in self.made or name in self.own_priors:
            raise LateChange(
                f"the prior of '{name}' is set twice, or after the stock has been used. Call "
                "stock.set_prior once, before you use the stock."
            )
        known = [*self.parameters, *["m4"] * ("m4_share" in self.parameters)]
        known[known.index("log_recruitment")] = "recruitment_deviation"
        known = [
            x for x in known if x not in self.problem.series and not x.startswith(futures.PREFIX)
        ]
        if name not in known:
            raise InputError(f"this model has no parameter '{name}'. {suggestion(name, known)}")
        prior = pt.as_tensor_variable(prior)
        is_distribution = prior.name is None and hasattr(
            prior.owner and prior.owner.op, "ndim_supp"
        )
        vector = name in ("recruitment_deviation", "log_selectivity")
        if (vector and not is_distribution) or (prior.ndim and not vector):
            wanted = "a distribution made with .dist()" if vector else "a single number"
            raise InputError(f"the prior of '{name}' has the wrong shape. Give {wanted}.")
        self.own_priors.append(name)
        if name == "recruitment_deviation":
            self.deviation_prior = prior
        elif name == "log_selectivity":
            self.made[name] = pm.Flat(name, dims="selectivity_cell")
            pm.Potential("log_selectivity_prior", pm.logp(prior, self.made[name]).sum())
        elif is_distribution:
            self.made[name] = self._cut_to_range(name, prior)
        else:
            self.made[name] = prior if prior.name == name else pm.Deterministic(name, prior)

    def replace(self, name: str) -> Distribution:
        """Take a built-in likelihood out, such as ``"cpue"``, so that you can write your own.

        Returns:
            Its distribution, with the ``observed`` numbers and the ``expected`` tensor. An index
            also has ``log_median`` and ``sd``. Give your variable the same name.
        """
        if name not in self.problem.observed or name in self.replaced:
            left = set(self.problem.observed) - set(self.replaced)
            raise InputError(
                f"there is no likelihood '{name}' to replace. {suggestion(name, left)}"
            )
        self.replaced.append(name)
        distribution = self.distribution(name)
        if hasattr(distribution, "log_median"):
            self.built_in_medians[name] = distribution.log_median
        return replace(distribution, observed=self.problem.observed[name].observed)

    def in_years(self, table: pd.DataFrame, column: str = "year") -> pd.DataFrame:
        """A table's rows up to the model's last year. Any others are counted in a notice.

        With this, your data follow ``--last-year`` and the retrospective peels.
        """
        later = table[column] > self.years[-1]
        if count := int(later.sum()):
            self.problem.notices.append(
                f"An extension's table: {count} row{'s' * (count > 1)} set aside: after the last "
                f"year, {self.years[-1]}."
            )
        return table[~later]

    def dimension(self, name: str, labels: Any) -> str:
        """Add a dimension to the model, and return its name for ``dims``.

        Data along one whose name ends in ``year`` are plotted by year.
        """
        self.model.add_coord(name, np.asarray(labels))
        return name

    def rows(self, data: DataSet[Rows]) -> Rows:
        """A data set's arrays, as inputs of the graph."""
        return with_tensors(data.name, data.rows, self.inputs)

    def finish(self) -> None:
        """Add all that no extension has replaced."""
        before = set(self.model.named_vars)
        for name in self.parameters:
            self.parameters[name]
        if "m4_share" in self.parameters:
            pm.Deterministic("m4", self.population.m4)
        pm.Deterministic("depletion", self.population.spawning / self.made["B0"], dims="year")
        population, recruitment = self.population, self._stock_data.recruitment
        pm.Potential("harvest_penalty", -HARVEST_PENALTY * pt.log1p(population.trajectory.excess))
        if recruitment.summed_classes is not None:
            held = zero_sum_log_density(recruitment, population.deviation, self.made["sigma_R"])
            pm.Potential("zero_sum", held)
        if self.deviation_prior is not None:
            density = pm.logp(self.deviation_prior, population.estimated_deviation).sum()
            pm.Potential("recruitment_prior", density)
        elif self._is_changed:
            pm.Potential("recruitment_prior", population.recruitment_log_density)
        if not self.problem.settings.jacobians:
            pm.Potential("without_jacobians", -self._log_jacobian())
        for name, data in self.problem.observed.items():
            if name not in self.replaced:
                self.distribution(name).add_to_model(name, data.dims)
        self.built_in |= set(self.model.named_vars) - before

    @cached_property
    def _stock_data(self) -> StockData:  # type: ignore[override]
        return with_tensors("stock", self.problem.stock, self.inputs)

    @property
    def _is_changed(self) -> bool:
        """Whether an extension has replaced a process of the population."""
        changed = (name for name in self.made if not name.startswith(futures.CATCHABILITY))
        return any(name.startswith(futures.PREFIX) for name in changed)

    def _log_jacobian(self) -> Tensor:
        """Of the built-in parameters that PyMC fits as a logit, up to a constant."""
        total = pt.zeros(())
        for name, prior in self.problem.priors.items():
            if prior.is_bounded and name in self.built_in:
                value, lower, upper = self.made[name], *(self.inputs[f"{name}.{x}"] for x in _ENDS)
                total += pt.log((value - lower) * (upper - value))
        return total

    def _cut_to_range(self, name: str, prior: Tensor) -> Tensor:
        lower, upper = RANGES.get(name, (0, 1) if name == "m4_share" else (-np.inf, np.inf))
        ends = support(prior, _default_transform(prior.owner.op, prior), self.model.basic_RVs)
        if ends is None or (lower <= ends[0] and ends[1] <= upper):
            return self.model.register_rv(prior, name)
        lower, upper = max(lower, ends[0]), min(upper, ends[1])
        if lower >= upper:
            raise InputError(f"the prior of '{name}' lies outside its range. Give one inside it.")
        self.problem.notices.append(f"The prior of {name} is cut to {lower:g} to {upper:g}.")
        bounds = {"lower": lower, "upper": upper}
        return pm.Truncated(name, prior, **{k: v for k, v in bounds.items() if np.isfinite(v)})

    def _parameter(self, name: str) -> Tensor:
        if name in self.problem.fixed:
            return self.inputs[name]
        self.built_in.add(name)
        problem = self.problem
        if name in problem.series:
            return pm.Normal(name, dims=problem.series[name], shape=self._shape_of(name))
        if name not in VECTORS:
            start = self.start.get(name)
            return pymc_priors.scalar_variable(name, problem.priors[name], self.inputs, start)
        (size,), data = self._shape_of(name), self._stock_data
        if name == "log_selectivity":
            assert data.selectivity.free
            sds = [self.parameters[sd.parameter] for sd in data.selectivity.free.estimated_sds]
            return pymc_priors.log_selectivity_variable(problem, data.selectivity.free, size, sds)
        if self.deviation_prior is not None or self._is_changed:
            # The prior follows the user's own variables, so it is added as a potential.
            return pm.Flat(name, dims=problem.array_dims[name])
        names = [
            x.replace("m4_share", "m4") if "m4" in self.own_priors else x for x in problem.dynamics
        ]
        parents = {parent: self.parameters[parent] for parent in names}
        start = self.start.get(name, 0.0)
        return pymc_priors.log_recruitment_variable(problem, data, parents, size, start)

    def _shape_of(self, name: str) -> list[Tensor]:
        return [self.inputs[dim] for dim in self.problem.array_dims[name]]


class _Parameters(Mapping[str, Tensor]):
    """Each is added to the model when it is first used, so that its prior can be set until then."""

    def __init__(self, stock: ModelStock) -> None:
        self.stock = stock

    def __iter__(self) -> Iterator[str]:
        problem = self.stock.problem
        names = [*problem.priors, *problem.fixed, *sorted(problem.array_dims, reverse=True)]
        names += [name for name in self.stock.made if name.startswith(futures.PREFIX)]
        if "m4" in self.stock.own_priors and "m4_share" in names:
            names[names.index("m4_share")] = "m4"
        return iter(names)

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __contains__(self, name: object) -> bool:
        return name in list(iter(self))

    def __getitem__(self, name: str) -> Tensor:
        if name not in self:
            raise KeyError(name)
        if name not in self.stock.made:
            with self.stock.model:
                self.stock.made[name] = self.stock._parameter(name)
        return self.stock.made[name]


def operating_model(
    problem: Problem, as_tensor: Callable[..., Tensor], start: Mapping[str, Tensor]
) -> pm.Model:
    """The model with no extension. ``as_tensor(array, name=...)`` puts the data into the graph."""
    stock = ModelStock(problem, as_tensor, start)
    with stock.model:
        stock.finish()
    return stock.model
