"""Settings of the operating model, its fit, the grid and the diagnostics."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    field_validator,
    model_validator,
)

from sbt_bayes.conditioning.presets import PRESET_2002, REFERENCE_GRID, SELECTIVITY
from sbt_bayes.conditioning.priors import RANGES, Prior, fixed, uniform
from sbt_bayes.core.errors import suggestion
from sbt_bayes.core.limits import MAX_AGES, MAX_DRAWS
from sbt_bayes.core.settings import Settings
from sbt_bayes.stock.fleets import FLEETS
from sbt_bayes.stock.kin import FALSE_NEGATIVE_FACTOR

Correlation = Annotated[float, Field(gt=-1, lt=1)]
LARGEST_GRADIENT = 1e-3
"""A mode has been found when no component of the gradient is larger than this."""
_MOST_CELLS = 5000


def overlaid(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings with changes laid over them. A prior is replaced whole."""
    result = dict(base)
    for name, value in changes.items():
        old = result.get(name)
        nested = isinstance(value, Mapping) and isinstance(old, Mapping) and "prior" not in old
        result[name] = overlaid(old, value) if nested else value  # type: ignore[arg-type]
    return result


class Parameters(Settings):
    """Each is a number, which fixes it, or a prior."""

    B0: Prior = Prior(prior="lognormal", median=5e6, sd=3)
    """Unfished spawning output: TRO, or tonnes of spawning biomass."""
    steepness: Prior = uniform(0.2, 1)
    """Share of R0 that is recruited at a fifth of B0."""
    sigma_R: Prior = fixed(0.6)
    """Marginal SD of the recruitment deviations."""
    rho: Prior = fixed(0)
    """Autocorrelation of the recruitment deviations."""
    m0: Prior = Prior(prior="normal", mean=0.4, sd=0.04)
    """M at ages 0 and 1."""
    m4: Prior = Prior(prior="between")
    """M at age 4. ``"between"`` is uniform from m10 to the straight line from m0 to m10."""
    m10: Prior = Prior(prior="lognormal", median=0.1, sd=0.6)
    """M at ages 10 to 25."""
    m30: Prior = uniform(0.2, 0.5)
    """M from age 30."""
    psi: Prior = Prior(prior="lognormal", median=1.75, sd=0.122)
    """Reproductive output goes as length to the power 3 psi."""
    omega: Prior = fixed(1)
    """CPUE goes as abundance to this power."""
    sigma_cpue: Prior = fixed(0.2)
    """SD of log CPUE."""
    log_q: Prior | None = None
    """Log catchability. By default a normal with SD 10, centred to suit the index's scale."""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name, (lower, upper) in RANGES.items():
            getattr(self, name).check_range(name, lower, upper)
        if self.log_q:
            self.log_q.check_range("log_q", -100, 100)
        if self.m4.prior != "between" and not self.m10.centre < self.m4.centre < self.m0.centre:
            raise ValueError(
                "m4 must lie between m10 and m0. For another shape, give M at each age as "
                "'mortality'."
            )
        return self


class Data(Settings):
    """Which kinds of data are fitted, where the folder has them."""

    cpue: bool = True
    """The CPUE index."""
    age_compositions: bool = True
    """Catch at age."""
    length_compositions: bool = True
    """Catch at length."""
    tags: bool = True
    """Conventional tags."""
    parent_offspring: bool = True
    """Parent-offspring pairs."""
    half_siblings: bool = True
    """Half-sibling pairs."""
    gene_tags: bool = True
    """Gene tagging."""


class Selectivity(Settings):
    """One fleet's selectivity. The defaults follow ``selectivity_prior``."""

    first_age: NonNegativeInt
    """Youngest age caught."""
    last_age: NonNegativeInt
    """Oldest age with a parameter of its own."""
    above: Literal["flat", "zero"]
    """Selectivity above the last age."""
    change_years: list[int]
    """First years of the blocks. The first block also serves earlier years."""
    then_every: NonNegativeInt
    """Years between further blocks after the last change year; 0 for none."""
    rho_year: Correlation | None = None
    """``ar1``: correlation between blocks."""
    rho_age: Correlation | None = None
    """``ar1``: correlation between ages."""
    sigma: PositiveFloat | None = None
    """``ar1``: SD of the innovations."""
    sigma_curvature: PositiveFloat | None = None
    """``curvature``: SD of third differences over age."""
    sigma_change: PositiveFloat | None = None
    """``curvature``: SD of the change between blocks."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.first_age > self.last_age:
            raise ValueError("first_age must not be above last_age.")
        if self.change_years != sorted(set(self.change_years)):
            raise ValueError("change_years must rise, with no year twice.")
        return self


class Survey(Settings):
    """An index of some ages, read from ``<name>_index.csv``."""

    ages: dict[NonNegativeInt, PositiveFloat] = Field({1: 1.0}, min_length=1)
    """Relative selectivity by age, such as ``{2 = 0.5, 3 = 1, 4 = 1}``."""
    season: Literal[1, 2] = 1
    """1 sees the start of the year, and 2 its middle."""
    unit: Literal["numbers", "biomass"] = "numbers"
    """What the index follows."""
    extra_sd: Prior = uniform(0, 1)
    """Process error, added in quadrature to the file's SD."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.extra_sd.prior not in ("fixed", "uniform", "lognormal"):
            raise ValueError("extra_sd takes a number, or a uniform or lognormal prior.")
        if self.extra_sd.value != 0:
            self.extra_sd.check_range("extra_sd", 0, 100)
        return self


class Sampler(Settings):
    """The length and care of the NUTS run."""

    chains: int = Field(4, ge=2, le=64)
    """Chains. Their number does not follow the cores, so results do not either."""
    draws: int = Field(1000, ge=10)
    """Draws kept in each chain."""
    tune: int = Field(200, ge=20, le=MAX_DRAWS)
    """Warm-up draws in each chain."""
    pilot: int = Field(150, ge=20, le=MAX_DRAWS)
    """Draws in each of the two pilot chains, after as many of warm-up."""
    target_accept: float = Field(0.8, gt=0, lt=1)
    """The acceptance rate that the step size is tuned to."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.chains * self.draws > MAX_DRAWS:
            raise ValueError(f"chains times draws may be at most {MAX_DRAWS:,}.")
        return self


class ConditionSettings(Settings):
    """The operating model and its fit. The defaults shown are those of ``current``."""

    model: Literal["current", "2002"] = "current"
    """The preset, which sets the defaults of the rest."""
    method: Literal["nuts", "normal"] = "nuts"
    """NUTS, or draws from the normal approximation at the mode (``--mode-only``)."""
    seed: NonNegativeInt = 1
    """Seed of the random numbers."""
    first_year: int | None = None
    """The year of unfished equilibrium. By default the first year of growth."""
    last_year: int | None = None
    """Later data are set aside. By default the last year of catch."""
    cpue_file: str | None = None
    """A table of year and CPUE, or an ``index.csv``, to use in place of the folder's."""
    plus_group: int = Field(30, ge=10, le=MAX_AGES)
    """The oldest age."""
    spawning: Literal["tro", "biomass"] = "tro"
    """What recruitment and depletion rest on: total reproductive output or spawning biomass."""
    maturity_age: int = Field(10, ge=1)
    """First mature age in spawning biomass."""
    mortality: list[PositiveFloat] | None = None
    """M at every age from 0 to the plus group, in place of the curve."""
    selectivity_prior: Literal["ar1", "curvature"] = "ar1"
    """Separable AR(1) over age and block, or Annex D's curvature and change priors."""
    cpue_fleet: bool = True
    """Give CPUE a selectivity of its own. Otherwise it takes LL1's."""
    creep: float | None = Field(None, gt=-0.01, lt=1)
    """Yearly rise in q, as a share of the first year's. By default the CPUE file's ``Adjust``,
    or 0.005 without it."""
    add_cpue_cv: bool = False
    """Add the CPUE file's ``cv`` to ``sigma_cpue``, in quadrature."""
    overcatch: Literal["case0", "case1", "case2"] = "case1"
    """The column of the overcatch scenarios."""
    unaccounted: bool = True
    """Add the unaccounted catch."""
    age_weight: PositiveFloat = 1
    """Multiplies the sample sizes of age compositions."""
    length_weight: PositiveFloat = 1
    """Multiplies the sample sizes of length compositions."""
    sigma_tags: PositiveFloat = 1
    """SD of the square root of tag returns. Poisson returns would give 0.5."""
    false_negative_factor: float = Field(FALSE_NEGATIVE_FACTOR, gt=0, le=1)
    """Share of true half-sibling pairs that are found."""
    recent_years: int = Field(3, ge=1)
    """MSY holds the split of catch among fisheries over this many last years."""
    parameters: Parameters = Parameters()
    """Fixed values and priors."""
    data: Data = Data()
    """Kinds of data to fit."""
    selectivity: dict[str, Selectivity] = Field({})
    """By fleet: LL1, LL2, LL3, LL4, Indonesia, Australia, CPUE."""
    surveys: dict[str, Survey] = Field({})
    """Surveys to fit, by name. None is fitted unless named here."""
    sampler: Sampler = Sampler()
    """The NUTS run."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if str(given.get("model")) == "2002":
            given = overlaid(PRESET_2002, {**given, "model": "2002"})
        defaults = SELECTIVITY.get(str(given.get("selectivity_prior")), SELECTIVITY["ar1"])
        fleets = given.get("selectivity", {})
        if not isinstance(fleets, Mapping):
            return given
        for name, fleet in fleets.items():
            if name not in FLEETS:
                raise ValueError(f"selectivity.{name} is not a fleet. {suggestion(name, FLEETS)}")
            if isinstance(fleet, Mapping) and "change_years" in fleet:
                defaults = overlaid(defaults, {name: {"then_every": 0}})
        return overlaid({"selectivity": defaults}, given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mortality and len(self.mortality) != self.plus_group + 1:
            raise ValueError(
                f"mortality has {len(self.mortality)} values. Give one for each age from 0 to "
                f"{self.plus_group}."
            )
        if self.maturity_age > self.plus_group:
            raise ValueError("maturity_age must not be above plus_group.")
        for name, fleet in self.selectivity.items():
            given = fleet.model_dump(exclude_none=True).keys()
            for unused in given - SELECTIVITY[self.selectivity_prior][name].keys():
                raise ValueError(
                    f"selectivity.{name}.{unused} has no part in the '{self.selectivity_prior}' "
                    "prior. Remove it, or change selectivity_prior."
                )
            if fleet.first_age > self.plus_group:
                raise ValueError(f"selectivity.{name}.first_age must not be above plus_group.")
        for name, survey in self.surveys.items():
            if max(survey.ages) > self.plus_group:
                raise ValueError(f"surveys.{name}.ages must not be above plus_group.")
        return self

    def changed(self, changes: Mapping[str, Any]) -> "ConditionSettings":
        """These settings with some changed."""
        return ConditionSettings.model_validate(overlaid(self.model_dump(), changes))


class Axis(Settings):
    """One axis of the grid."""

    setting: str
    """A setting of ``[condition]``, such as ``parameters.sigma_R`` or ``cpue_file``."""
    values: list[Any] = Field(min_length=1)
    """Its values."""
    weights: list[NonNegativeFloat] | None = None
    """Prior weights of the values. By default they are equal."""
    weight_by: Literal["prior", "fit"] = "prior"
    """``fit`` multiplies the prior weights by the density at each cell's mode."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.weights is not None and (
            len(self.weights) != len(self.values) or not sum(self.weights)
        ):
            raise ValueError("give one weight for each value, not all of them 0.")
        comparable = self.setting.startswith("parameters.") or self.setting in (
            "mortality",
            "maturity_age",
        )
        if self.weight_by == "fit" and not comparable:
            raise ValueError(
                f"{self.setting} changes the data or their weight, so fits along it cannot be "
                "compared. Use weight_by = 'prior'."
            )
        return self


class GridSettings(Settings):
    """A grid of modes. The model is that of ``[condition]``."""

    axes: list[Axis] = Field([Axis(**axis) for axis in REFERENCE_GRID], min_length=1)
    """The axes, each a ``[[grid.axes]]`` table. By default the 2023 reference grid."""
    draws: int = Field(2000, ge=10, le=MAX_DRAWS)
    """Size of the ensemble."""
    allow_failed: bool = False
    """Draw the ensemble although some cells failed. Their lost weight is reported."""

    @field_validator("axes")
    @classmethod
    def _check(cls, axes: list[Axis]) -> list[Axis]:
        cells = 1
        for axis in axes:
            cells *= len(axis.values)
        if cells > _MOST_CELLS:
            raise ValueError(f"the grid has {cells:,} cells. At most {_MOST_CELLS:,} are allowed.")
        if len({axis.setting for axis in axes}) < len(axes):
            raise ValueError("two axes name the same setting. Keep one.")
        return axes


class DiagnoseSettings(Settings):
    """The checks of a fit. A count of 0 skips that check."""

    seed: NonNegativeInt = 1
    """Seed of the random numbers."""
    draws: int = Field(1000, ge=50, le=MAX_DRAWS)
    """Most draws to use for predictive checks and PSIS-LOO."""
    peels: int = Field(5, ge=0, le=30)
    """Retrospective peels."""
    jitters: int = Field(10, ge=0, le=1000)
    """Fits from jittered starts."""
    profile_points: int = Field(9, ge=0, le=101)
    """Points in each likelihood profile."""
