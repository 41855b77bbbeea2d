"""The operating model as a ``pm.Model``, and the ways in which an extension changes it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular

from sbt_bayes.inference.graph import support  # Before PyMC, whose import it makes safe.

# isort: split
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform

from sbt_bayes.conditioning.model.labelled import Labelled
from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.model.priors import RANGES
from sbt_bayes.conditioning.model.problem import DataSet, Problem, Rows, StockData
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.distributions import Distribution
from sbt_bayes.core.arrays import Tensor
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.inference import densities

# A harvest rate of 0.85 at one age costs 2 units of log density, and one of 1 costs 10.
HARVEST_PENALTY = 100.0
VECTORS = ("log_recruitment", "log_selectivity")
_DYNAMICS = ("B0", "steepness", "sigma_R", "rho", "m0", "m4", "m4_share", "m10", "m30", "psi")

pt._as_tensor_variable.register(
    Labelled,
    lambda x, name, ndim, **options: pt.as_tensor_variable(x.values, name, ndim, **options),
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


class LatePrior(InputError):
    """A prior for a parameter that the model has already used."""


class ModelStock(Stock):
    """The stock that an extension is given, inside the ``pm.Model``."""

    def __init__(
        self, problem: Problem, as_tensor: Callable[..., Tensor], start: Mapping[str, Tensor]
    ) -> None:
        self.problem, self.start = problem, start
        self.model = pm.Model(coords=problem.coords)
        self.inputs = {name: as_tensor(v, name=name) for name, v in problem.arrays.items()}
        self.made: dict[str, Tensor] = {}
        self.parameters = _Parameters(self)
        self.own_priors: list[str] = []
        self.replaced: list[str] = []
        self.built_in: set[str] = set()

    def set_prior(self, name: str, prior: Tensor) -> None:
        """Give a parameter another prior, whether it was fixed or estimated.

        Args:
            name: A scalar parameter, ``"recruitment_deviation"`` or ``"log_selectivity"``.
            prior: A distribution made with ``.dist()``, which is cut to the parameter's range.
                For a scalar, it can also be any expression of your own PyMC variables.
        """
        if name in self.made or (name == "recruitment_deviation" and VECTORS[0] in self.made):
            raise LatePrior(
                f"the prior of '{name}' is set twice, or after the stock has been used. Call "
                "stock.set_prior once, before you use the stock."
            )
        known = [*self.parameters, *["m4"] * ("m4_share" in self.parameters)]
        known[known.index("log_recruitment")] = "recruitment_deviation"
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
            self.made[VECTORS[0]] = pm.Flat(VECTORS[0], dims="year")
            self.built_in.add(VECTORS[0])
            self._deviation_prior = prior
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
        return replace(self.distribution(name), observed=self.problem.observed[name].observed)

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
        return self._tensors(data.name, data.rows)

    def finish(self) -> None:
        """Add all that no extension has replaced."""
        before = set(self.model.named_vars)
        for name in self.parameters:
            self.parameters[name]
        if "m4_share" in self.parameters:
            pm.Deterministic("m4", self.population.m4)
        pm.Deterministic("depletion", self.population.spawning / self.made["B0"], dims="year")
        refused = self.population.trajectory.refused
        pm.Potential("harvest_penalty", -HARVEST_PENALTY * pt.log1p(refused))
        for name, data in self.problem.observed.items():
            if name not in self.replaced:
                self.distribution(name).add_to_model(name, data.dims)
        self.built_in |= set(self.model.named_vars) - before
        if "recruitment_deviation" in self.own_priors:
            density = pm.logp(self._deviation_prior, self.population.deviation)
            pm.Potential("recruitment_prior", density.sum())

    @cached_property
    def _stock_data(self) -> StockData:  # type: ignore[override]
        return self._tensors("stock", self.problem.stock)

    def _tensors(self, prefix: str, table: Any) -> Any:
        fields = table._asdict().items()
        return type(table)(*(self.inputs.get(f"{prefix}.{name}", v) for name, v in fields))

    def _cut_to_range(self, name: str, prior: Tensor) -> Tensor:
        lower, upper = RANGES.get(name, (0, 1) if name == "m4_share" else (-np.inf, np.inf))
        own = support(prior, _default_transform(prior.owner.op, prior), self.model.basic_RVs)
        if own is None or (lower <= own[0] and own[1] <= upper):
            return self.model.register_rv(prior, name)
        lower, upper = max(lower, own[0]), min(upper, own[1])
        if lower >= upper:
            raise InputError(f"the prior of '{name}' lies outside its range. Give one inside it.")
        self.problem.notices.append(f"The prior of {name} is cut to {lower:g} to {upper:g}.")
        ends = {"lower": lower, "upper": upper}
        return pm.Truncated(name, prior, **{k: v for k, v in ends.items() if np.isfinite(v)})

    def _parameter(self, name: str) -> Tensor:
        if name in self.problem.fixed:
            return self.inputs[name]
        self.built_in.add(name)
        if name in VECTORS:
            return self._log_recruitment() if name == VECTORS[0] else self._log_selectivity()
        prior = self.problem.priors[name]
        keys = "lower", "upper", "mean", "median", "sd"
        lower, upper, mean, median, sd = (self.inputs.get(f"{name}.{key}") for key in keys)
        if prior.prior == "uniform":
            family, arguments = pm.Uniform, [lower, upper]
        elif prior.prior == "lognormal":
            family, arguments = pm.LogNormal, [pt.log(median), sd]
        elif lower is None:
            family, arguments = pm.Normal, [mean, sd]
        else:
            return pm.TruncatedNormal(name, mu=mean, sigma=sd, lower=lower, upper=upper)
        if self.start.get(name, prior.centre) == prior.centre or prior.prior == "uniform":
            return family(name, *arguments)
        # A wide prior's own centre is no start. An initval would do, but pm.do refuses those.
        start = self.start[name]
        return pm.CustomDist(
            name,
            *arguments,
            dist=lambda a, b, size: family.dist(a, b, size=size),
            support_point=lambda *_: pt.constant(start, dtype="float64"),
            default_transform=pm.distributions.transforms.log if family is pm.LogNormal else None,
            class_name=family.__name__,
        )

    def _log_selectivity(self) -> Tensor:
        data, precision = self._stock_data, self.problem.blocks.precision

        def logp(value: Tensor, mean: Tensor) -> Tensor:
            matrix = data.precision_values, data.precision_runs
            return densities.SPARSE_NORMAL(value, *matrix)[0] + data.selectivity_constant

        def random(mean: Any, rng: np.random.Generator, size: Any) -> Any:
            root = cholesky(precision.toarray())
            return solve_triangular(root, rng.standard_normal(len(root)))

        return pm.CustomDist(
            "log_selectivity",
            pt.zeros(self.inputs["selectivity_cell"]),
            logp=logp,
            random=random,
            support_point=lambda rv, size, mean: mean,
            signature="(c)->(c)",
            dims="selectivity_cell",
        )

    def _log_recruitment(self) -> Tensor:
        """Log recruitment is sampled itself, and its prior is that of the deviations it implies.

        A year's deviation is its log recruitment less a function of earlier years, so the change
        of variables has a Jacobian of 1.
        """
        parents = [name for name in _DYNAMICS if name in self.parameters] + ["log_selectivity"]
        data, numbers = self._stock_data, self.problem.stock
        start = self.start.get("log_recruitment", 0.0)

        def logp(value: Tensor, _: Tensor, *given: Tensor) -> Tensor:
            own = dict(zip(parents, given, strict=True)) | {"log_recruitment": value}
            return Population(data, own).recruitment_log_density

        def random(_: Any, *given: Any, rng: np.random.Generator, size: Any) -> Any:
            population = Population(numbers, dict(zip(parents, given, strict=True)))
            drawn = population.with_deviation(population.draw_deviation(rng))
            return drawn.parameters["log_recruitment"]

        return pm.CustomDist(
            "log_recruitment",
            pt.zeros(data.catch.shape[0]),
            *(self.parameters[name] for name in parents),
            logp=logp,
            random=random,
            support_point=lambda rv, size, zeros, *given: zeros + start,
            signature=f"(y),{'(),' * (len(parents) - 1)}(c)->(y)",
            dims="year",
        )


class _Parameters(Mapping[str, Tensor]):
    """Each is added to the model when it is first used, so that its prior can be set until then."""

    def __init__(self, stock: ModelStock) -> None:
        self.stock = stock

    def __iter__(self) -> Iterator[str]:
        problem, own = self.stock.problem, self.stock.own_priors
        names = [*problem.priors, *problem.fixed, "log_selectivity", "log_recruitment"]
        if "m4" in own and "m4_share" in names:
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
