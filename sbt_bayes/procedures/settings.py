"""Settings of the procedures. The Cape Town Procedure's defaults are the adopted values."""

from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.settings import Settings


class Lags(Settings):
    """How many years old the newest data are when a decision is made."""

    cpue: int = Field(1, ge=1, le=20)
    """A decision in year y sees CPUE, catch and age compositions up to y minus this."""
    gene_tags: int = Field(2, ge=2, le=20)
    """The same for the year of release of gene tags."""
    cohorts: int = Field(5, ge=3, le=20)
    """The same for the birth year of close-kin juveniles."""
    adults: int = Field(2, ge=1, le=20)
    """The same for the year of capture of close-kin adults."""


class AdultModelSettings(Settings):
    """The fixed values of the adult close-kin model (Cape Town text, section 3)."""

    first_year: int = Field(2002, ge=1900)
    """The model's first year, at the equilibrium of that year's mortality."""
    min_age: int = Field(6, ge=1, le=25)
    """Youngest age. Comparisons with a parent younger than this at the birth are set aside."""
    max_age: int = Field(30, ge=26, le=100)
    """The plus group."""
    projected_years: int = Field(4, ge=0, le=50)
    """Years projected past the last fitted cohort, with no new deviations."""
    sigma_r: PositiveFloat = 0.25
    """SD of the log of adult recruitment."""
    rho: float = Field(0.5, gt=-1, lt=1)
    """Autocorrelation of adult recruitment."""
    sigma_chi: PositiveFloat = 0.15
    """SD of a yearly step in the logit of total mortality."""
    z_min: PositiveFloat = 0.05
    """Lower bound of total mortality up to age 25, per year."""
    z_max: PositiveFloat = 0.4
    """Upper bound of total mortality up to age 25, per year."""
    z_oldest: PositiveFloat = 0.5
    """Total mortality of the plus group, per year."""
    chi_mean: float = -1.38
    """Prior mean of the first year's logit of total mortality."""
    chi_sd: PositiveFloat = 0.2
    """Prior SD of the first year's logit of total mortality."""
    q_hsp: PositiveFloat = 1.0
    """Scale factor on the probability of half-siblings."""
    false_negative_factor: float = Field(0.684, gt=0, le=1)
    """Share of true half-sibling pairs that is detected."""
    psi: PositiveFloat = 1.75
    """Reproductive output grows as length to the power of three times this."""
    max_iterations: PositiveInt = 400
    """Steps of the optimiser from each of its two starts, before a fit counts as failed."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.z_min >= self.z_max:
            raise ValueError("z_min must be below z_max.")
        return self


class CapeTownSettings(Settings):
    """The Cape Town Procedure (its Table 2), for both ``tac`` and ``project``."""

    tau_cpue: int = Field(4, ge=1, le=100)
    """Years in the mean of CPUE."""
    w1_cpue: NonNegativeFloat = 0.9
    """Gain on CPUE before the stock has rebuilt."""
    w2_cpue: NonNegativeFloat = 0.005
    """Gain on CPUE after it has rebuilt."""
    i_low: PositiveFloat = 0.45
    """Mean CPUE below which the TAC falls."""
    i_high: PositiveFloat = 1.42
    """Mean CPUE above which the TAC rises."""
    alpha_cpue: NonNegativeFloat = 1.0
    """Power on CPUE below ``i_low``."""
    beta_cpue: NonNegativeFloat = 1.0
    """Power on CPUE above ``i_high``."""
    tau_gt: int = Field(5, ge=1, le=100)
    """Years in the weighted mean of the gene-tagging estimates."""
    n_low: PositiveFloat = 1e6
    """Mean number of 2-year-olds below which the TAC falls."""
    n_high: PositiveFloat = 2.6e6
    """Mean number of 2-year-olds above which the TAC rises."""
    alpha_gt: NonNegativeFloat = 1.5
    """Power on that number below ``n_low``."""
    beta_gt: NonNegativeFloat = 0.25
    """Power on that number above ``n_high``."""
    tau_ck: int = Field(3, ge=2)
    """Years in the level and the slope of total reproductive output (TRO)."""
    k1_ck: NonNegativeFloat = 1.25
    """Gain on the slope of TRO before the stock has rebuilt."""
    k2_ck: NonNegativeFloat = 0.05
    """Gain on the slope of TRO after it has rebuilt."""
    gamma: PositiveFloat = 1.5
    """The stock has rebuilt when TRO is this many times its mean in ``reference_years``."""
    reference_years: tuple[int, int] = (2003, 2014)
    """First and last year of the reference level of TRO."""
    lambda_min: float = 0.001
    """Yearly growth of TRO that is required before the stock has rebuilt."""
    kappa: PositiveFloat = 20.0
    """Sharpness of the switch between the two sets of gains."""
    min_change: NonNegativeFloat = 100.0
    """A change smaller than this, in tonnes, is no change."""
    max_change: NonNegativeFloat = 3000.0
    """The largest change, in tonnes."""
    rescale_cpue: bool = False
    """Divide CPUE by its mean over ``cpue_scale_years`` first. The thresholds are absolute."""
    cpue_scale_years: tuple[int, int] = (1969, 2008)
    """First and last of the years over which the thresholds assume a mean CPUE of 1."""
    lags: Lags = Lags()
    """Where the rule's windows of data end."""
    adult_model: AdultModelSettings = AdultModelSettings()
    """The adult close-kin model."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        pairs = ("i_low", "i_high"), ("n_low", "n_high"), ("min_change", "max_change")
        for low, high in pairs:
            if getattr(self, low) > getattr(self, high):
                raise ValueError(f"{low} is above {high}. Lower the first or raise the second.")
        for name in ("reference_years", "cpue_scale_years"):
            if getattr(self, name)[0] > getattr(self, name)[1]:
                raise ValueError(f"give {name} as [first, last].")
        if self.reference_years[0] < self.adult_model.first_year:
            raise ValueError("reference_years start before adult_model.first_year. Move one.")
        return self


class Effort(Settings):
    """How the sampling of one source differs from ``[project.sampling]``.

    A year is that of the field work: the release of gene tags, or the capture of any other fish.
    """

    share: float = Field(1.0, gt=0, le=100)
    """Multiplier on every sample size: for gene tags, on both the releases and the harvest sample.
    The SD of an index's error is divided by its square root."""
    every: PositiveInt = 1
    """Sample only every so many years, starting with ``from_year``."""
    gaps: list[int] = []
    """Years with no sampling."""
    stop: int | None = None
    """The first of the years in which sampling has ended for good."""
    from_year: int | None = None
    """First year of ``share`` and ``every``. Default: the first projected year."""

    def by_year(self, years: Ints, first_year: int) -> Floats:
        """The multiplier in each year, 0 with no sampling. The fit's years are never changed."""
        since = years - (self.from_year or first_year)
        effort = np.where(since < 0, 1.0, self.share * (since % self.every == 0))
        effort[np.isin(years, self.gaps) | (years >= (self.stop or np.inf))] = 0.0
        return np.where(years < first_year, 1.0, effort)


class MonitoringDesign(Settings):
    """A change to the future monitoring. An empty one is the full design."""

    sources: dict[str, Effort] = {}
    """By source: ``cpue``, ``gene_tags``, ``close_kin`` (or its ``juveniles`` and ``adults``
    apart), ``ages``, ``lengths``, or the name of another index of the fit."""
    cost: NonNegativeFloat | None = None
    """What the design costs a year, in any unit."""
    use_fallback: bool = False
    """Run although a source that the procedure needs is stopped, to test its rule for missing
    data. Without this, such a design is refused."""

    def effort(self, source: str, years: Ints, first_year: int) -> Floats:
        """The multiplier on a source's sample size in each of some years."""
        effort = np.ones(len(years))
        for name in (source, *["close_kin"] * (source in ("juveniles", "adults"))):
            if name in self.sources:
                effort *= self.sources[name].by_year(years, first_year)
        return effort


class ProcedureSettings(Settings):
    """One named procedure: either a ``rule`` or a ``program``."""

    rule: str | None = None
    """``zero``, ``constant``, ``cpue-slope``, ``cape-town``, ``refit``, or ``module:name`` in
    Python."""
    parameters: dict[str, object] = {}
    """Keyword arguments of the rule. For ``cape-town``, changes to the ``[cape_town]`` table.
    A program reads them from ``parameters.dat``."""
    program: list[str] | None = Field(None, min_length=1)
    """An outside program and its arguments. ``python`` means the Python that runs sbt-bayes."""
    files: list[str] = []
    """Files to copy into a program's working folder. For a Python rule, files that it reads by a
    name that its text does not show, so that a change to one is noticed."""
    time_limit: PositiveFloat = 60.0
    """Seconds that the program may take over one decision."""
    accepted_statuses: list[int] = Field([0], min_length=1)
    """Exit statuses that mean success."""
    data: list[str] | None = None
    """The data to simulate for it (para 55): ``cpue``, ``gene_tags``, ``close_kin``, ``ages``,
    ``lengths``, ``assessment``, or the name of any other index of the fit. Default: what a
    built-in rule uses, or else all but lengths and the assessment. A built-in rule cannot be given
    less."""
    interval: PositiveInt | None = None
    """Years between its decisions, if not the projection's."""
    lag: int | None = Field(None, ge=0)
    """Years from its decision to the first year of the new TAC, if not the projection's."""
    phase_in: bool = False
    """Spread each change of TAC over the years of its block, in equal steps."""
    monitoring: MonitoringDesign = MonitoringDesign()
    """Its monitoring, if not the full design. The ``designs`` command compares several."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.rule is None) == (self.program is None):
            raise ValueError("give either 'rule' or 'program'.")
        unused = ["time_limit", "accepted_statuses"] if self.rule else []
        for name in unused + ["files"] * bool(self.rule and ":" not in self.rule):
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"'{name}' has no effect on the rule '{self.rule}'. Remove it.")
        return self
