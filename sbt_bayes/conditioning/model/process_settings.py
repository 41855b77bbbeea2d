"""Settings of the biology, and of the processes that drive the stock."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from sbt_bayes.conditioning.model.priors import Prior, fixed
from sbt_bayes.core.settings import Settings
from sbt_bayes.stock.equilibrium import FISHED_AGES
from sbt_bayes.stock.growth import MATURITY_LENGTHS
from sbt_bayes.stock.mortality import CurveAges

Share = Annotated[float, Field(ge=0, le=1)]


def _rising(values: list[int]) -> list[int]:
    if values != sorted(set(values)):
        raise ValueError("the years must rise, with no year twice.")
    return values


def _in_order(ends: tuple[int, int]) -> tuple[int, int]:
    if ends[0] > ends[1]:
        raise ValueError("give the first, and then the last.")
    return ends


RisingYears = Annotated[list[int], AfterValidator(_rising)]
Span = Annotated[tuple[NonNegativeInt, NonNegativeInt], AfterValidator(_in_order)]


class WeightAtLength(Settings):
    """Weight in kg is ``a L^b``, for a length L in cm."""

    a: PositiveFloat
    """The weight in kg of a fish of 1 cm."""
    b: float = Field(gt=1, lt=5)
    """The power, which is near 3."""


class Biology(Settings):
    """The life of the fish. The defaults are those of southern bluefin tuna."""

    weights: str | WeightAtLength | None = None
    """How the stock is weighed: ``{a = ..., b = ...}``, a fleet's name, or ``"table"`` for the rows
    ``stock`` of ``weight_at_age.csv``. By default as spawners, or under ``general`` by table."""
    maturity: list[Share] | None = None
    """The share mature at every age from 0, for ``spawning = "biomass"``. It takes the place of
    ``maturity_age``."""
    maturity_lengths: tuple[PositiveFloat, PositiveFloat] = MATURITY_LENGTHS
    """The lengths in cm at which 50% and 95% are mature, for total reproductive output."""
    female_share: float = Field(1, gt=0, le=1)
    """Multiplies spawning biomass. Give 0.5 to count females alone."""
    recruit_age: NonNegativeInt = 0
    """Recruits are counted at this age, and come from the spawners of that many years before."""
    fished_ages: Span = FISHED_AGES
    """The first and last age that F is averaged over. Biomass is counted from the first."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.maturity_lengths[0] >= self.maturity_lengths[1]:
            raise ValueError("the second of maturity_lengths must be above the first.")
        return self


class BiasRamp(Settings):
    """The share of the bias correction that is applied (Methot and Taylor 2011)."""

    years: tuple[float, float, float, float]
    """The last year with none, the first and the last with the most, and the next with none."""
    most: Share = 1
    """The largest share."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.years[0] < self.years[1] <= self.years[2] < self.years[3]:
            raise ValueError("the four years must rise.")
        return self


class Recruitment(Settings):
    """The stock-recruit curve, and what moves it."""

    curve: Literal["beverton-holt", "ricker", "hockey-stick"] = "beverton-holt"
    """Each passes through ``steepness`` times R0 at a fifth of B0. The last two allow a steepness
    up to 5."""
    regimes: RisingYears = []
    """First year classes of new regimes. Each multiplies the curve by
    ``exp(recruitment_from_YEAR)``, and the last goes on into the future."""
    covariates: list[str] = []
    """Columns of ``covariates.csv``, each with a slope ``recruitment_per_NAME`` on the log
    scale."""
    future_years: PositiveInt = 10
    """The future holds each covariate at its mean over this many last years."""
    bias_correction: Literal["full", "off"] | BiasRamp = "full"
    """Whether the curve is the mean of recruitment (``full``) or its median (``off``). After a
    ramp, the future has the full correction."""
    sum_to_zero: Span | None = None
    """The first and last year class whose deviations sum to zero."""
    deviations_until: int | None = None
    """Later year classes have a deviation of zero, and so no uncertainty of their own."""


class NaturalMortality(Settings):
    """How M varies from year to year, about its curve over age."""

    change_years: RisingYears = []
    """First years of new blocks. Each multiplies M by ``exp(mortality_from_YEAR)``, and the last
    goes on into the future."""
    covariates: list[str] = []
    """Columns of ``covariates.csv``, each with a slope ``mortality_per_NAME`` on the log scale."""
    future_years: PositiveInt = 10
    """The future holds each covariate at its mean over this many last years."""
    ages: Span | None = None
    """The first and last age that the blocks and the covariates act on. By default, all."""
    curve_ages: tuple[int, int, int, int, int] = tuple(CurveAges())  # type: ignore[assignment]
    """The ages of ``m0``, ``m4`` and ``m10``, that from which M rises, and that of ``m30``."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        young, falling, adult, ageing, old = self.curve_ages
        if not 0 <= young < falling < adult <= ageing < old:
            raise ValueError("curve_ages must rise.")
        return self


class Start(Settings):
    """The stock in the model's first year. By default it is unfished, and at equilibrium."""

    F: Prior = fixed(0)
    """The instantaneous F, at the most selected age, of the equilibrium before the first year."""
    fishery: str | None = None
    """The fishery whose selectivity that F has. By default, the largest when catches begin."""
    deviations: bool = False
    """Give each starting age a recruitment deviation."""
    deviation_sd: PositiveFloat | None = None
    """Their SD. By default it is ``sigma_R``."""


class Catchability(Settings):
    """How an index's q changes with the years."""

    steps: RisingYears = []
    """First years of new levels. Each multiplies q by ``exp(q_FLEET_from_YEAR)``."""
    trend: bool = False
    """Estimate a yearly change in log q, ``q_FLEET_trend``, which goes on into the future."""
    walk_sd: Prior | None = None
    """The SD of a yearly random walk in log q, which also goes on into the future."""


class SelectivityDeviations(Settings):
    """Independent yearly deviations in each parameter of a form."""

    sd: Prior
    """Their SD. They add to ``age-steps``, and multiply the other forms' parameters by
    ``exp``."""
    years: Span | None = None
    """Their first and last year. By default, from the model's first catch to its last year."""
    future_years: PositiveInt = 5
    """The future has the mean curve of this many last years."""


class SelectivityForm(Settings):
    """A fleet's own selectivity. Its parameters are named ``selectivity_FLEET_PARAMETER``."""

    form: Literal["free", "logistic", "double-logistic", "double-normal", "age-steps", "fixed"]
    """``free`` has a parameter for each age, set under ``[condition.selectivity.FLEET]``.
    ``logistic`` has ``half`` and ``slope``, and ``double-logistic`` also ``falling_half`` and
    ``falling_slope``. ``double-normal`` has ``peak``, ``rising_width`` and ``falling_width``.
    ``age-steps`` has a ``step_AGE`` in log selectivity for each age, as Stock Synthesis's pattern
    17. A prior for ``step`` serves them all."""
    by: Literal["age", "length"] = "age"
    """What the logistic and normal forms are functions of."""
    first_age: NonNegativeInt = 0
    """Younger fish are not selected."""
    last_age: NonNegativeInt | None = None
    """Older fish are selected as this age is."""
    at_age: list[NonNegativeFloat] | None = None
    """For ``fixed``: the selectivity of each age from 0. The last value serves older ages."""
    change_years: RisingYears = []
    """First years of new blocks, each with its own parameters."""
    deviations: SelectivityDeviations | None = None
    """Yearly deviations."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.form == "fixed") != (self.at_age is not None):
            raise ValueError("at_age goes with form = 'fixed'. Give both, or neither.")
        if self.at_age is not None and not any(self.at_age[self.first_age :]):
            raise ValueError("at_age selects no fish. Give some age a value above 0.")
        if self.last_age is not None and self.last_age <= self.first_age:
            raise ValueError("last_age must be above first_age.")
        if self.by == "length" and (self.form in ("free", "age-steps", "fixed") or self.last_age):
            raise ValueError(
                "by = 'length' goes with a logistic or normal form, and no last_age. Remove one."
            )
        if self.form in ("free", "fixed") and (self.change_years or self.deviations):
            raise ValueError(
                f"a {self.form} selectivity takes no change_years or deviations here. Those of a "
                "free one go under [condition.selectivity.FLEET]."
            )
        if self.form == "free" and (self.first_age or self.last_age):
            raise ValueError("give a free selectivity's ages under [condition.selectivity.FLEET].")
        return self
