"""Settings of ``recruitment``, ``refpoints`` and ``forecast``. Each builds on those before it."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sbt_bayes.core.limits import MAX_AGES, MAX_DRAWS, MAX_REPLICATES, MAX_YEARS
from sbt_bayes.core.settings import Settings

CurveName = Literal["HS", "BH", "RI", "Mesnil", "Shepherd", "Cushing"]
Method = Literal["L2", "L1"]
Autocorrelation = Literal["none", "two_step", "simultaneous"]
DEFAULT_GAMMA = {"Mesnil": 0.01, "Shepherd": 2.0}


def _in_order(years: tuple[int, int]) -> tuple[int, int]:
    if years[0] > years[1]:
        raise ValueError("give the first year and then the last.")
    return years


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return [value] if isinstance(value, int | float) else value


Span = Annotated[tuple[int, int], AfterValidator(_in_order)]
Positive = Annotated[float, Field(gt=0)]
Amount = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Percent = Annotated[float, Field(gt=0, lt=100)]
OneOrMore = BeforeValidator(_listed)


class Regime(Settings):
    """Years with a curve of their own. Periods that share a name share a curve."""

    name: str = Field(min_length=1)
    """The regime's name."""
    years: Span
    """Its first and last year of recruitment."""


class FitChoice(Settings):
    """One way to fit a stock-recruitment curve."""

    curve: CurveName = "HS"
    """Hockey stick (HS), Beverton-Holt (BH), Ricker (RI), Mesnil, Shepherd or Cushing."""
    method: Method = "L2"
    """Least squares (L2) or least absolute deviation (L1)."""
    ar: Autocorrelation = "none"
    """How the autocorrelation of residuals is estimated."""
    gamma: Positive | None = None
    """The fixed gamma of a Mesnil (default 0.01) or Shepherd (default 2) curve."""

    @model_validator(mode="after")
    def _gamma_is_used(self) -> Self:
        if self.gamma is not None and self.curve not in DEFAULT_GAMMA:
            raise ValueError(f"the {self.curve} curve has no gamma. Remove it.")
        if self.curve == "Shepherd" and (self.gamma or 0) > 20:
            raise ValueError("a Shepherd curve's gamma is at most 20. Lower it.")
        return self


class RecruitmentSettings(Settings):
    """Stock-recruitment fits. Years, weights and regimes also apply to refpoints and forecast."""

    curve: Annotated[list[CurveName], OneOrMore] = Field(list(get_args(CurveName)), min_length=1)
    """The curves to fit."""
    method: Annotated[list[Method], OneOrMore] = Field(list(get_args(Method)), min_length=1)
    """Least squares (L2), least absolute deviation (L1), or both."""
    ar: Annotated[list[Autocorrelation], OneOrMore] | None = Field(None, min_length=1)
    """Treatments of autocorrelation. Default: all three; for an SBT fit, none and two_step."""
    mesnil_gamma: Annotated[list[Positive], OneOrMore] = Field([0.01], min_length=1)
    """Widths of the Mesnil curve's bend to fit, in units of SSB."""
    shepherd_gamma: Annotated[list[Annotated[float, Field(gt=0, le=20)]], OneOrMore] = Field(
        [2.0], min_length=1
    )
    """Powers of the Shepherd curve to fit."""
    years: Span | None = None
    """The first and last year of recruitment to use. Default: all."""
    recruit_age: int | None = Field(None, ge=0, le=MAX_AGES)
    """The age of the recruits, for a series whose SSB is of the same year and not yet lagged."""
    weights: dict[int, Amount] = {}
    """Weights by year, such as { 1999 = 0 }. They replace those of a weight column."""
    regimes: list[Regime] = []
    """Periods with their own a, b, sd and rho. They replace a regime column."""
    diagnose: FitChoice | None = None
    """The fit to bootstrap, jackknife and profile. Default: that with the least AICc."""
    bootstrap: int = Field(200, ge=0, le=MAX_DRAWS)
    """Bootstrap replicates."""
    draws: int = Field(100, ge=1, le=MAX_DRAWS)
    """For an SBT fit: the posterior draws to use, evenly spaced."""
    seed: int = Field(1, ge=0)
    """Seed of the bootstrap."""

    @model_validator(mode="after")
    def _regimes_are_apart(self) -> Self:
        for early, late in pairwise(sorted(self.regimes, key=lambda regime: regime.years)):
            if late.years[0] <= early.years[1]:
                raise ValueError(f"{late.years[0]} is in two regimes. Correct their years.")
        return self


class BiologySettings(Settings):
    """The future's values at age. Default: current.csv, or else means of the last three years."""

    years: Span | None = None
    """The first and last year over which to average weights, maturity and M."""
    waa: list[Amount] | None = None
    """Stock weight at each age."""
    waa_catch: list[Amount] | None = None
    """Catch weight at each age."""
    maa: list[Share] | None = None
    """Proportion mature at each age."""
    M: list[Positive] | None = None
    """Natural mortality at each age."""
    Fcurrent: list[Amount] | None = None
    """Today's F at each age."""
    Fcurrent_years: Span | None = None
    """The first and last year over which to average today's F (equation 16)."""
    Ffuture: list[Amount] | None = None
    """The F at each age that multipliers scale, if selectivity will change. Default: Fcurrent."""
    Ffuture_years: Span | None = None
    """The first and last year over which to average Ffuture."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        for name in ("Fcurrent", "Ffuture"):
            if getattr(self, name) is not None and getattr(self, f"{name}_years"):
                raise ValueError(f"give {name} or {name}_years, not both.")
        return self


class RecruitSettings(FitChoice):
    """Future recruitment."""

    rule: Literal["1A", "1B"] = "1A"
    """1A uses the curve. 1B uses recruitment that does not depend on SSB, and proxies."""
    regime: str | None = None
    """The regime of the future. Default: the latest."""
    residuals: Literal["lognormal", "resample"] = "lognormal"
    """Future residuals are lognormal (equation 17) or drawn from past ones (equation 18)."""
    a: Positive | None = None
    """With b, a curve to use in place of the fitted one."""
    b: Positive | None = None
    """See a."""
    sd: float | None = Field(None, ge=0, le=5)
    """SD of the innovations, in place of the fitted one. 0 gives a deterministic future."""
    rho: float | None = Field(None, gt=-1, lt=1)
    """Autocorrelation, in place of the fitted one."""
    recruit_years: Span | None = None
    """The first and last year of rule 1B's recruits. Default: the years of the future's regime."""

    @model_validator(mode="after")
    def _nothing_is_ignored(self) -> Self:
        if (self.a is None) != (self.b is None):
            raise ValueError("give both a and b, or neither.")
        fitted = self.a, self.curve, self.method, self.ar
        if self.rule == "1B" and fitted != (None, "HS", "L2", "none"):
            raise ValueError("rule 1B has no curve. Remove curve, method, ar, a and b.")
        if self.residuals == "resample" and (self.ar != "none" or self.rho or self.sd is not None):
            raise ValueError(
                "resampled residuals are independent and keep their own spread. Remove ar, rho "
                'and sd, or set residuals = "lognormal".'
            )
        return self


class RefpointsSettings(RecruitSettings):
    """Reference points. A forecast rests on these settings too."""

    catch_equation: Annotated[
        Literal["pope", "baranov"], BeforeValidator(lambda name: str(name).lower())
    ] = "pope"
    """The catch equation that the assessment used."""
    plus_group: bool | None = None
    """Whether the oldest age holds all older fish. Default: as the numbers show, or else true."""
    pool_from_age: int | None = Field(None, ge=1, le=MAX_AGES)
    """Pool this age and all older ones into a plus group, in every table that has older ones."""
    last_year: int | None = None
    """The last year of the tables to use. Default: the last with any F or catch."""
    F_before_spawning: Share | None = None
    """The share of the year's F that comes before spawning. Default: pf.csv, or else 0."""
    M_before_spawning: Share | None = None
    """The share of the year's M that comes before spawning. Default: pm.csv, or else 0."""
    biology: BiologySettings = BiologySettings()
    """The future's values at age."""
    kind: Literal["stochastic", "deterministic", "equilibrium"] = "stochastic"
    """Means of random runs, one run with no noise, or the exact steady state."""
    runs: int | None = Field(None, ge=2, le=MAX_REPLICATES)
    """Random runs. Default: 10,000; for an SBT fit, 200 in each draw."""
    years: int | None = Field(None, ge=2, le=10 * MAX_YEARS)
    """Years to the steady state. Default: 20 times the generation time in whole years."""
    percent_msy: Annotated[list[Percent], OneOrMore] = []
    """Percentages of MSY to find levels for, besides 60 and 10."""
    percent_sb0: Annotated[list[Percent], OneOrMore] = []
    """Percentages of SB0 to find levels for."""
    percent_spr: Annotated[list[Percent], OneOrMore] = [30.0, 40.0]
    """Percentages of unfished SPR to find F for."""
    proxy: Percent | Literal["Fmax", "F0.1"] = 30.0
    """Rule 1B's proxy for Fmsy: a %SPR, "Fmax" or "F0.1"."""
    proxy_limit: Literal["SBmin", "10pct_SB0"] = "SBmin"
    """Rule 1B's limit: the least past SSB, or 10% of the proxy for SB0."""
    draws: int = Field(100, ge=1, le=MAX_DRAWS)
    """For an SBT fit: the posterior draws to use, evenly spaced."""
    seed: int = Field(1, ge=0)
    """Seed of future recruitment."""

    @model_validator(mode="after")
    def _check_pooling(self) -> Self:
        if self.pool_from_age and self.plus_group is False:
            raise ValueError("pool_from_age makes a plus group. Remove it, or plus_group = false.")
        return self


class ForecastSettings(Settings):
    """Forecasts under the control rule. The stock and its curve are those of [refpoints]."""

    beta: Amount = Field(0.8, le=100)
    """The control rule's share of Fmsy."""
    betas: Annotated[list[Annotated[float, Field(ge=0, le=100)]], OneOrMore] = Field(
        [tenth / 10 for tenth in range(11)], max_length=200
    )
    """The other values of beta to tabulate."""
    years: int = Field(30, ge=2, le=MAX_YEARS)
    """Years to forecast after the last year of data."""
    runs: int = Field(10_000, ge=2, le=MAX_REPLICATES)
    """Random runs."""
    start_year: int | None = None
    """The first year under the rule, and the year of the ABC. Default: two after the data."""
    interim_multiplier: Amount = 1.0
    """The multiplier on Fcurrent until the rule starts."""
    Fmsy_multiplier: Positive | None = None
    """An agreed Fmsy, in place of the computed one."""
    SBtarget: Positive | None = None
    """An agreed target, in place of SBmsy."""
    SBlimit: Amount | None = None
    """An agreed limit, in place of the SSB at 60% of MSY."""
    SBban: Amount | None = None
    """An agreed level for closing the fishery, in place of the SSB at 10% of MSY (1B: 0)."""
    fixed_recruits: dict[int, Positive] = {}
    """Recruits that are already known, hatchery fish included, such as { 2025 = 410 }."""
    added_recruits: Amount | dict[int, Amount] = 0.0
    """Hatchery fish to add to the recruits: one number for every year, or numbers by year."""
    fixed_catch: dict[int, Amount] = {}
    """Catches to take whatever the rule says, by year, such as { 2025 = 25000 }."""
    constant_catch: Amount | None = None
    """A catch to take in every other year from start_year."""
    attainable_share: float = Field(0.99, gt=0, lt=1)
    """When a catch cannot be taken, the share of the catch at infinite F that is taken."""
    reserve_rate: Share = 0.0
    """The share of each year's ABC and carry-over that is left uncaught."""
    carry_rate: Share = 0.0
    """The most that may be carried to the next year, as a share of the ABC."""
    lower_change: Share | None = None
    """The least catch as a ratio to last year's, such as 0.9."""
    upper_change: float | None = Field(None, ge=1)
    """The largest catch as a ratio to last year's, such as 1.1."""
    change_limits_until: int | None = None
    """The last year with limits on change. Default: all years."""
    ban_overrides_limits: bool = True
    """Whether SSB at or below SBban closes the fishery in spite of lower_change."""
    mse: RecruitSettings | None = None
    """For the simple MSE: the recruitment that managers assume. That of [refpoints] is true."""
    hindcast_from: Annotated[list[int], OneOrMore] = Field([], max_length=MAX_YEARS)
    """Past years from which to replay history under the rule."""
    seed: int = Field(1, ge=0)
    """Seed of future recruitment."""

    def added_in(self, year: int) -> float:
        """The hatchery fish among a future year's recruits."""
        added = self.added_recruits
        return added.get(year, 0.0) if isinstance(added, dict) else added
