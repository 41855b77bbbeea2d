"""Inputs and settings, turned into the arrays and priors of one fit."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.catches import sliced_numbers, total_catch
from sbt_bayes.conditioning.model.priors import LARGEST_PSI, Prior, uniform
from sbt_bayes.conditioning.model.selectivity import Blocks, selectivity_blocks
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.core.account import LeftOut
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.vectors import Lanes
from sbt_bayes.inference.densities import diagonal_runs
from sbt_bayes.inference.layout import Layout, Variable
from sbt_bayes.stock.fleets import FISHERIES, SEASON
from sbt_bayes.stock.growth import default_sd_length, fishery_weights, reproductive_output
from sbt_bayes.stock.mortality import length_scaled_shares

if TYPE_CHECKING:
    from sbt_bayes.conditioning.model.extended import Extended
    from sbt_bayes.conditioning.observations.kind import DataKind

Rows = TypeVar("Rows", bound=tuple[Any, ...])
Own = TypeVar("Own", bound=ModelSettings)
Labels = Sequence[str] | np.ndarray

_ENDS = ("lower", "upper")
_PHI_DEGREE = 12
_LAST_CHANGE_IN_M = 25
_UNSETTLED_CLASSES, _FEWEST_CLASSES = 5, 10


class StockData(NamedTuple):
    """What drives the population. A part that the settings leave out is None."""

    age_classes: Lanes
    """0 to the plus group. The kernels are compiled for their number."""
    catch: Tensor
    """Tonnes that are taken through selectivity, by year and fishery."""
    removed: Tensor
    """Fish that are taken directly, by year and age."""
    weight: Tensor
    season: Tensor
    fishery_curve: Tensor
    selectivity_cells: Tensor
    precision_values: Tensor
    precision_runs: Tensor
    selectivity_constant: Tensor
    phi_series: Tensor
    phi_pattern: Tensor
    mature_weight: Tensor | None = None
    mortality: Tensor | None = None
    ages: Tensor | None = None
    """For the power curve of M."""
    m10_share: Tensor | None = None
    m30_share: Tensor | None = None
    """For M scaled by length."""
    correlated_classes: Tensor | None = None
    """The first and last year class that set the correlation of the AR(1) tail."""


@dataclass(frozen=True)
class DataSet(Generic[Rows]):
    """Observations as they are fitted."""

    name: str
    kind: "DataKind[Rows]"
    rows: Rows
    """A named tuple with ``observed``. Its arrays are inputs of the model's graph."""
    dims: tuple[str, ...]
    year: Ints
    """The year that each observation is plotted at."""
    fleet: Sequence[str] | None = None
    """Given for compositions, whose second dimension is their bins."""
    catchabilities: tuple[str, ...] = ()
    """The parameters that add to an index's logarithm."""

    @property
    def observed(self) -> np.ndarray:
        """The numbers that are fitted."""
        return cast(np.ndarray, cast(Any, self.rows).observed)


@dataclass
class Problem:
    """Everything that the density of one fit depends on."""

    settings: ModelSettings
    years: Ints
    blocks: Blocks
    mean_length: Floats
    sd_length: Floats
    catch: Floats
    """Total tonnes, by year and fishery."""
    stock: StockData
    fixed: dict[str, float] = field(default_factory=dict)
    priors: dict[str, Prior] = field(default_factory=dict)
    """The scalar parameters that are estimated."""
    coords: dict[str, Labels] = field(default_factory=dict)
    observed: dict[str, DataSet[Any]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """What must be said wherever the fit is shown."""
    extended: "Extended | None" = None
    left_out: dict[str, tuple[str, LeftOut]] = field(default_factory=dict)
    """For each notice of rows that are set aside, their file and which they are."""

    def settings_as(self, own: type[Own]) -> Own:
        """The settings, with those of one kind of data in view."""
        assert isinstance(self.settings, own)
        return self.settings

    def add_parameter(self, name: str, prior: Prior) -> None:
        """Add a scalar parameter, fixed or estimated."""
        if prior.fixed:
            self.fixed[name] = float(prior.centre)
        else:
            self.priors[name] = prior

    def add_data(self, data: DataSet[Any], **coords: Labels) -> None:
        """Add a data set, and the labels of its own dimensions."""
        self.observed[data.name] = replace(data, rows=_for_kernels(data.rows))
        self.coords |= coords

    def copy(self) -> "Problem":
        """One that can be added to, leaving this as it is."""
        parts = "fixed", "priors", "coords", "observed", "notices", "warnings", "left_out"
        return replace(self, **{name: getattr(self, name).copy() for name in parts})

    @property
    def ages(self) -> Ints:
        """0 to the plus group."""
        return np.arange(self.settings.plus_group + 1)

    @property
    def stock_weight(self) -> Floats:
        """Tonnes a fish at the start of the year, by year and age: LL4's, the spawning weight."""
        return np.ascontiguousarray(self.stock.weight[:, FISHERIES.index("LL4")])

    @property
    def tables(self) -> dict[str, Any]:
        """The named tuples of arrays, by the prefix of their names in the graph."""
        return {"stock": self.stock} | {name: data.rows for name, data in self.observed.items()}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Every input of the model's graph, by its name there."""
        arrays = {
            f"{prefix}.{name}": value
            for prefix, table in self.tables.items()
            for name, value in table._asdict().items()
            if isinstance(value, np.ndarray)
        }
        scalars = dict(self.fixed)
        for name, prior in self.priors.items():
            arguments = prior.arguments | dict(zip(_ENDS, prior.support(name), strict=True))
            scalars |= {f"{name}.{key}": v for key, v in arguments.items() if np.isfinite(v)}
        arrays |= {name: np.array(value, float) for name, value in scalars.items()}
        return arrays | {dim: np.array(len(labels)) for dim, labels in self.coords.items()}

    @property
    def structure(self) -> str:
        """Equal for problems whose graphs differ only in their inputs."""
        priors = {name: prior.prior for name, prior in self.priors.items()}
        options = {
            prefix: [value for value in table if not isinstance(value, np.ndarray)]
            for prefix, table in self.tables.items()
        }
        return json.dumps([sorted(self.arrays), priors, options])

    @property
    def digest(self) -> str:
        """Equal for problems that have the same density."""
        digest = hashlib.sha256(self.structure.encode())
        for _, values in sorted(self.arrays.items()):
            digest.update(values.tobytes())
        digest.update(self.extended.record.graph_hash.encode() if self.extended else b"")
        return digest.hexdigest()

    @property
    def layout(self) -> Layout:
        """The estimated parameters: scalars, then recruitments, then selectivity."""
        if self.extended:
            return self.extended.model.layout
        scalars = [Variable(name, (), *prior.support(name)) for name, prior in self.priors.items()]
        recruits = Variable("log_recruitment", (len(self.years),))
        return Layout((*scalars, recruits, Variable("log_selectivity", (len(self.blocks.labels),))))

    @property
    def dims(self) -> Mapping[str, tuple[str, ...]]:
        """The dimensions of the parameters that have any."""
        own = {"log_recruitment": ("year",), "log_selectivity": ("selectivity_cell",)}
        return {**own, **(self.extended.dims if self.extended else {})}


def stock_problem(inputs: xr.DataTree, settings: ModelSettings, follows_tro: bool) -> Problem:
    """The dynamics of a fit, with no observations yet. ``follows_tro`` says if any of them will."""
    years = _model_years(inputs, settings)
    ages = np.arange(settings.plus_group + 1)
    growth = inputs["growth"].to_dataset().sel(year=years, age=ages)
    mean = growth.mean_length.values
    sd = growth.sd_length.values if "sd_length" in growth else default_sd_length(mean)
    sd = np.array(np.broadcast_to(sd, mean.shape))
    catch = total_catch(inputs, settings, years)
    if not catch.any():
        raise InputError(f"{inputs['catch'].attrs['file']}: no catch to {years[-1]}. Give some.")
    blocks = selectivity_blocks(settings, years, int(years[catch.any(axis=1)][0]))
    weight, LL4 = fishery_weights(mean, sd), FISHERIES.index("LL4")
    selected = catch.copy()
    removed: Floats = np.zeros((len(years), len(ages)))
    if settings.direct_LL4:
        removed = sliced_numbers(inputs, "LL4", years, catch[:, LL4], mean[:, 0], weight[:, LL4])
        selected[:, LL4] = 0
    stock = StockData(
        tuple(range(len(ages))),
        selected,
        removed,
        weight,
        SEASON[: len(FISHERIES)],
        blocks.curve[:, : len(FISHERIES)],
        blocks.cell,
        *diagonal_runs(blocks.precision),
        blocks.half_log_determinant - len(blocks.labels) * np.log(2 * np.pi) / 2,
        *_phi_series(mean[:, 1], sd[:, 1]),
        weight[:, LL4] * (ages >= settings.maturity_age)
        if settings.spawning == "biomass"
        else None,
        correlated_classes=_correlated_classes(settings, years),
    )
    problem = Problem(settings, years, blocks, mean, sd, catch, stock)
    problem.coords = {"year": years, "age": ages, "selectivity_cell": blocks.labels}
    for name in ("B0", "steepness", "sigma_R"):
        problem.add_parameter(name, getattr(settings.parameters, name))
    if settings.recruitment_prior == "ar1":
        problem.add_parameter("rho", settings.parameters.rho)
    _add_mortality(problem)
    if settings.spawning == "tro" or follows_tro:
        problem.add_parameter("psi", settings.parameters.psi)
    else:
        problem.fixed["psi"] = settings.parameters.psi.centre
    problem.stock = _for_kernels(problem.stock)
    return problem


def _for_kernels(table: Rows) -> Rows:
    """Numbers in the one layout and the two types that the kernels are compiled for."""

    def array(value: Any) -> Any:
        if value is None or isinstance(value, str | bool | tuple):
            return value
        whole = np.issubdtype(np.asarray(value).dtype, np.integer)
        return np.array(value, np.int64 if whole else np.float64, order="C")

    return type(table)(*map(array, table))


def _correlated_classes(settings: ModelSettings, years: Ints) -> Ints | None:
    if settings.recruitment_prior != "ar1-tail":
        return None
    first, last = max(settings.correlation_from, years[0]), years[-1] - _UNSETTLED_CLASSES
    if last - first + 1 < _FEWEST_CLASSES:
        raise InputError(
            f"condition.correlation_from: the year classes {first}-{last} are too few for a "
            f"correlation. Give an earlier year, for {_FEWEST_CLASSES} or more, or set "
            "recruitment_prior = 'ar1'."
        )
    return np.array([first, last]) - years[0]


def _model_years(inputs: xr.DataTree, settings: ModelSettings) -> Ints:
    catch, growth = inputs["catch"], inputs["growth"]
    caught, grown = catch["year"].data, growth["year"].data
    first = min(grown[0], caught[0]) if settings.first_year is None else settings.first_year
    last = caught[-1] if settings.last_year is None else settings.last_year
    if not caught[0] < last <= caught[-1]:
        raise InputError(
            f"{catch.attrs['file']}: the catch runs from {caught[0]} to {caught[-1]}, so the last "
            f"year cannot be {last}. Give a --last-year after the first and within the file."
        )
    if first > caught[0]:
        raise InputError(
            f"condition.first_year is {first}, but {catch.attrs['file']} starts in {caught[0]}. "
            "The stock starts unfished, so give that year or an earlier one."
        )
    if first < grown[0] or last > grown[-1]:
        raise InputError(
            f"{growth.attrs['file']}: year {first if first < grown[0] else grown[-1] + 1} is "
            f"missing. Add both seasons for every year from {first} to {last}."
        )
    if settings.plus_group >= growth.sizes["age"]:
        raise InputError(
            f"{growth.attrs['file']}: age {growth.sizes['age']} is missing. Add ages up to "
            f"{settings.plus_group}, or lower condition.plus_group."
        )
    return np.arange(first, last + 1)


def _add_mortality(problem: Problem) -> None:
    settings, parameters = problem.settings, problem.settings.parameters
    if settings.mortality:
        problem.stock = problem.stock._replace(mortality=np.array(settings.mortality, float))
        return
    if settings.mortality_curve == "length":
        young, old = length_scaled_shares(problem.mean_length[0, 0], settings.mortality_exponent)
        problem.stock = problem.stock._replace(m10_share=young, m30_share=old)
    else:
        problem.stock = problem.stock._replace(ages=problem.ages.astype(float))
        problem.add_parameter("m0", parameters.m0)
        if parameters.m4.prior == "between":
            problem.add_parameter("m4_share", uniform(0, 1))
        else:
            problem.add_parameter("m4", parameters.m4)
    problem.add_parameter("m10", parameters.m10)
    if settings.plus_group > _LAST_CHANGE_IN_M:
        problem.add_parameter("m30", parameters.m30)
    else:
        problem.fixed["m30"] = parameters.m30.centre


def _phi_series(mean_length: Floats, sd_length: Floats) -> tuple[Floats, Ints]:
    """log phi is smooth in psi, so each pattern of growth gets a short Chebyshev series."""
    lengths = np.stack([mean_length, sd_length], axis=1)
    patterns, pattern = np.unique(lengths, axis=0, return_inverse=True)
    nodes = np.polynomial.chebyshev.chebpts1(_PHI_DEGREE + 1)
    psi = (nodes + 1) * LARGEST_PSI / 2
    phi = np.array([reproductive_output(patterns[:, 0], patterns[:, 1], own) for own in psi])
    phi[..., 0] = 1
    series = np.polynomial.chebyshev.chebfit(nodes, np.log(phi).reshape(len(psi), -1), _PHI_DEGREE)
    return series.reshape(phi.shape).swapaxes(0, 1), pattern.ravel()
