"""Settings of projections."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    model_validator,
)

from sbt_bayes.core.errors import suggestion
from sbt_bayes.core.limits import MAX_REPLICATES, MAX_YEARS
from sbt_bayes.core.settings import Settings
from sbt_bayes.procedures.settings import Lags, ProcedureSettings

Fishery = str
"""The name of one of the fit's fisheries. It is checked once the fit is open."""
Case = Literal["mode", "steepness_low", "steepness_high", "B0_low", "B0_high"]
Names = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
Source = Literal["model", "estimate"]
Year = Annotated[int, Field(ge=1000, le=9999)]
Span = Annotated[tuple[Year, Year], BeforeValidator(lambda v: (v, v) if isinstance(v, int) else v)]
SampleSize = Annotated[int, Field(ge=1, le=1_000_000)]

# The series of one procedure under one scenario are summarised in memory, at 220 bytes each.
MAX_REPLICATE_YEARS = 10_000_000
# Those that are stored, over all procedures and scenarios.
MAX_KEPT_YEARS = 5_000_000
# Catches, quotas and TACs are published to about this many tonnes.
TONNES_ROUNDING = 0.5


def _word_or(kind: type[object], *words: str) -> BeforeValidator:
    """Check a setting that is a word or a table as the one that it is, so a fault is told once."""

    def checked(value: object) -> object:
        if isinstance(value, str) and value not in words:
            raise ValueError(f"'{value}' is not a choice. {suggestion(value, words)}")
        plain = value is None or isinstance(value, str)
        return value if plain else TypeAdapter(kind).validate_python(value)

    return BeforeValidator(checked)


class Scenario(Settings):
    """A robustness trial: how the future differs from the fit. An empty one is the base case."""

    fit: str | None = None
    """Folder of another fit to start from. It must end in the same year."""
    weight: PositiveFloat = 1.0
    """Relative probability of this scenario in tier 5's mixture."""
    from_year: int | None = Field(None, le=9999)
    """First year of the changes below. Default: the first projected year."""
    poor_recruitment_years: NonNegativeInt = 0
    """Length of a run of poor recruitment."""
    poor_recruitment: NonNegativeFloat = 0.5
    """Multiplier on recruitment during that run."""
    regime_shift: PositiveFloat = 1.0
    """Lasting multiplier on R0 and B0 in the recruitment curve. Depletion keeps the fitted B0."""
    depensation: float = Field(0.0, ge=0, lt=1)
    """Depletion at which recruitment is half of the curve's. 0 is none."""
    catchability: PositiveFloat = 1.0
    """Multiplier on the catchability of CPUE."""
    catchability_years: PositiveInt | None = None
    """Years for which that multiplier holds. Default: it lasts."""
    creep: float | None = Field(None, gt=-0.01, lt=1)
    """Yearly rise in catchability, as a share of the first year's, in place of the fit's."""
    catchability_trend: float = Field(0.0, gt=-0.5, lt=0.5)
    """Yearly rate of change of catchability, on top of the fit's own creep."""
    omega: float | None = Field(None, gt=0, le=5)
    """Power of abundance in CPUE. Below 1, CPUE hides a change in the stock."""
    cpue_sd: float | None = Field(None, ge=0, le=5)
    """Marginal SD of the log of observed CPUE. Default: the projection's."""
    selectivity_shift: dict[Fishery, Annotated[float, Field(ge=-5, le=5)]] = {}
    """Years of age by which a fishery's selectivity moves; negative is younger. CPUE follows
    LL1."""
    growth: float = Field(1.0, ge=0.5, le=1.5)
    """Multiplier on length at age. Weight and reproductive output follow length."""
    unreported: dict[Fishery, PositiveFloat] = {}
    """True catch over reported catch, for the fisheries where it differs from the projection's."""
    implementation_bias: PositiveFloat = 1.0
    """Mean of reported catch over quota."""
    implementation_sd: NonNegativeFloat = 0.0
    """SD of the log of that ratio, drawn for each fishery and year in tiers 3 to 5."""
    lost_gene_tag_years: list[int] = []
    """Years of release with no gene tagging."""
    gene_tag_q: PositiveFloat = 1.0
    """Gene tagging sees this multiple of what it saw in the fit. Procedures are not told."""
    gene_tag_trend: float = Field(0.0, gt=-0.5, lt=0.5)
    """That multiple is times 1 + trend x t in the t-th year of the change."""
    gene_tag_overdispersion: float | None = Field(None, ge=1)
    """The variance of the matches over the binomial's. Default: the fit's."""


class SetTac(Settings):
    """A TAC that is already set, and so is not simulated."""

    years: Span
    """Its year, or its first and last year."""
    tac: NonNegativeFloat
    """In tonnes. The next decision starts from the last of these."""
    quotas: dict[Fishery, NonNegativeFloat] = {}
    """Tonnes by fishery, where they are known. Default: the projection's shares."""
    adjustment: float = 0.0
    """The sum of the quotas less the TAC: positive for a carry-over, negative for a payback."""
    assumed: bool = False
    """It stands in for a TAC that is not known. Outputs say so."""
    note: str = ""
    """A remark that is printed with it."""

    @property
    def span(self) -> str:
        """Its years, as text."""
        return "-".join(map(str, dict.fromkeys(self.years)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.years[0] > self.years[1]:
            raise ValueError(f"the years {self.span} run backwards. Give [first, last].")
        if self.adjustment and not self.quotas:
            raise ValueError(f"{self.span} has an adjustment and no quotas. Give its quotas.")
        total = sum(self.quotas.values())
        if self.quotas and abs(total - self.tac - self.adjustment) > TONNES_ROUNDING:
            adjusted = f" with an adjustment of {self.adjustment:,g} t" if self.adjustment else ""
            raise ValueError(
                f"the quotas of {self.span} sum to {total:,g} t, and its TAC is {self.tac:,g} t"
                f"{adjusted}. Correct one. If a carry-over or a payback makes the difference, "
                f"set adjustment = {total - self.tac:.6g}."
            )
        return self


class Sampling(Settings):
    """The future monitoring."""

    releases: SampleSize = 5000
    """Two-year-olds gene-tagged each year."""
    harvest_sample: SampleSize = 10000
    """Fish examined for gene tags a year later."""
    extra_sample: int | None = Field(None, ge=0, le=1_000_000)
    """Further fish examined, once, in a year with too few matches. Default: 5,000 under CCSBT's
    conventions, and otherwise none."""
    least_matches: PositiveInt = 5
    """The extra sample is taken when there are fewer matches than this."""
    juveniles: SampleSize = 1500
    """Close-kin juveniles genotyped from each cohort."""
    adults: SampleSize = 1500
    """Close-kin adults genotyped each year, with the Indonesian fishery's selectivity."""
    composition_sizes: dict[Fishery, Annotated[int, Field(ge=0, le=1_000_000)]] = {}
    """Fish aged or measured each year. Default: a fishery's mean N in the fit's last 10 years."""
    lags: Lags = Lags()
    """How old the newest data are at a decision."""


class Goals(Settings):
    """The levels of depletion that probabilities are reported for."""

    target: PositiveFloat = 0.3
    """The rebuilding target, as a share of unfished spawning output."""
    year: int = 2035
    """The year for reaching the target."""
    limit: PositiveFloat = 0.2
    """The level not to fall below."""
    reported_years: list[Year] = [2035, 2040]
    """Years of the table of procedures by trials, beside the target's."""


class Statistic(Settings):
    """A performance statistic of your own: either a ``quantity`` or a ``function``."""

    quantity: str | None = None
    """One of ``trajectories.csv``, or ``kobe_green``: 1 in a year in the green quadrant, else 0."""
    function: str | None = None
    """``module:name`` of a function that takes one replicate's DataFrame of those quantities by
    year, and returns a number."""
    years: Span | None = None
    """A year, or the first and last year. Default: all the projected years."""
    summary: Literal["mean", "min", "max"] = "mean"
    """How a quantity is summed up over those years."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.quantity is None) == (self.function is None):
            raise ValueError("give either 'quantity' or 'function'.")
        if self.function and self.summary != "mean":
            raise ValueError("'summary' has no effect on a function. Remove it.")
        return self


class ProjectSettings(Settings):
    """A closed-loop projection (2002 report, para 55)."""

    procedure: Names = []
    """Procedures to compare. Default: all under ``procedures``, or else ``constant``."""
    procedures: dict[str, ProcedureSettings] = {}
    """Procedures with settings of their own, by name."""
    constant_catches: list[NonNegativeFloat] = []
    """TACs in tonnes, each of which is held from the first decision on. They are added to the
    procedures, and are the rows of the Kobe II strategy matrix."""
    statistics: dict[str, Statistic] = {}
    """Statistics of your own, by name. They join every table, and can be tuned to."""
    scenario: Names = []
    """Scenarios to run; ``ccsbt`` stands for the base and CCSBT's robustness trials. Default: all
    under ``scenarios``, or else ``base``."""
    scenarios: dict[str, Scenario] = {}
    """Scenarios of your own, by name."""
    sensitivities: str | None = None
    """The folder that the ``sensitivities`` command wrote. Each of its runs is then a scenario."""
    conventions: Literal["ccsbt", "plain"] | None = None
    """What sets the defaults of ``calendar``, ``shares``, ``unreported``, ``rho``, ``cpue_error``,
    ``selectivity`` and ``sampling.extra_sample``. Default: ``ccsbt`` for a fit of the 2026 preset,
    and ``plain`` for any other."""
    tier: int = Field(4, ge=1, le=5)
    """Para 37. 1: no noise; 2: observation error; 3: process error too; 4: posterior draws too;
    5: the scenarios mixed."""
    cases: list[Case] | None = Field(None, min_length=1)
    """The histories of tiers 1 to 3. Default: all five in tier 1, and the mode in the others."""
    years: int = Field(20, ge=1, le=MAX_YEARS)
    """Years to project."""
    replicates: int = Field(2000, ge=1, le=MAX_REPLICATES)
    """Historical replicates: each takes one posterior draw. Tier 1 has one."""
    futures: int = Field(1, ge=1, le=MAX_REPLICATES)
    """Future replicates of each historical replicate."""
    keep: NonNegativeInt = 2000
    """Replicates whose yearly series are stored. Every summary uses all replicates."""
    seed: int = Field(1, ge=0, lt=2**63)
    """Seed of the random numbers."""
    calendar: Annotated[list[SetTac] | Literal["ccsbt"] | None, _word_or(list[SetTac], "ccsbt")] = (
        None
    )
    """The TACs already set, with no gap or overlap. Decisions follow on from the last. ``ccsbt``
    is CCSBT's, for 2021-2029. Plain default: none."""
    tac: NonNegativeFloat | None = None
    """The TAC in force at the start, in tonnes, until the first decision takes effect. It takes
    the place of a calendar's TACs. Default: the calendar's, or the last year's reported catch."""
    agreed_tac: dict[int, NonNegativeFloat] = {}
    """Changes to that TAC, each from its year on, until the first decision takes effect."""
    first_decision: Year | None = None
    """Year of the first decision. Default: the one whose TAC follows the calendar's last, or else
    the first projected year."""
    interval: PositiveInt = 3
    """Years between decisions."""
    lag: NonNegativeInt = 2
    """Years from a decision to the first year of its TAC. 2 leaves one year between them."""
    carry_over: float = Field(0.0, ge=0, le=1)
    """Quota that a fishery leaves uncaught is added to its next year's, up to this share of the
    year's quota."""
    split: Literal["procedure", "fixed"] = "procedure"
    """Para 30. ``procedure``: one that gives quotas by fishery sets the split. ``fixed``: only
    its total is used."""
    shares: Annotated[
        dict[Fishery, NonNegativeFloat] | Literal["recent", "ccsbt"] | None,
        _word_or(dict[Fishery, NonNegativeFloat], "recent", "ccsbt"),
    ] = None
    """The fixed split, on any scale. ``ccsbt``: the quotas of 2024-2026. ``recent``, the plain
    default: the reported catch of the fit's recent years."""
    unreported: Annotated[
        dict[Fishery, PositiveFloat] | Literal["recent", "ccsbt"] | None,
        _word_or(dict[Fishery, PositiveFloat], "recent", "ccsbt"),
    ] = None
    """True catch over reported catch; 1 for a fishery left out. ``ccsbt``: 1.11 for LL1 (1 if the
    fit has its unaccounted catch switched off) and 1.2 for Australia. ``recent``, the plain
    default: as in the fit's recent years."""
    sigma_R: Annotated[float, Field(ge=0, le=5)] | Source = "model"
    """Future SD of log recruitment: a number, the ``model``'s own, or an ``estimate`` from each
    draw's fitted year classes (para 13)."""
    rho: Annotated[float, Field(gt=-1, lt=1)] | Source | Literal["ccsbt"] | None = None
    """Future autocorrelation of recruitment, chosen in the same way; ``model`` is the plain
    default. ``ccsbt``: each draw's own, of the year classes from 1965 to five years before the
    last catch."""
    year_classes: tuple[int, int] | None = None
    """First and last year class for an ``estimate``. Default: from the first year of catch to
    three years before the last."""
    cpue_error: Literal["independent", "ccsbt"] | None = None
    """``independent``, the plain default, has the model's SD. ``ccsbt`` is AR(1) from each draw's
    last residual, with its residuals' SD (0.2 at least) and their correlation in 1969-2008."""
    selectivity: Literal["last", "ccsbt"] | None = None
    """``last``, the plain default, holds the fit's last year. Under ``ccsbt``, LL1's and
    Australia's vary about the mean of the last three."""
    start_error: bool = True
    """Add CCSBT's error to ages 1-4 where replicates start from a mode: in tier 3, and from a grid
    of modes. Posterior draws hold that error already."""
    ignore_lost_changes: bool = False
    """Project although the future would not continue a change that an extension made to the model.
    The result then carries a warning."""
    sampling: Sampling = Sampling()
    """The future monitoring."""
    goals: Goals = Goals()
    """Target and limit."""

    @property
    def total_replicates(self) -> int:
        """Replicates of each procedure under each scenario."""
        return 1 if self.tier == 1 else self.replicates * self.futures

    @model_validator(mode="after")
    def _possible(self) -> Self:
        total = self.total_replicates
        if total > MAX_REPLICATES or total * self.years > MAX_REPLICATE_YEARS:
            raise ValueError(
                f"{total:,} replicates of {self.years} years is past the limit of "
                f"{MAX_REPLICATES:,} replicates, or {MAX_REPLICATE_YEARS:,} replicates times "
                "years. Lower replicates, futures or years."
            )
        if isinstance(self.shares, dict) and not sum(self.shares.values()) > 0:
            raise ValueError("every one of 'shares' is zero. Give some fishery a share.")
        if self.cases and self.tier > 3:
            raise ValueError("'cases' belong to tiers 1 to 3. Remove them, or lower the tier.")
        if isinstance(self.calendar, list):
            _check_calendar(self.calendar)
        return self


def _check_calendar(calendar: list[SetTac]) -> None:
    for before, after in pairwise(sorted(calendar, key=lambda entry: entry.years)):
        if after.years[0] <= before.years[1]:
            raise ValueError(
                f"'calendar' has an overlap: {before.span} and {after.span} both set the TAC of "
                f"{after.years[0]}. Give each year once."
            )
        if after.years[0] > before.years[1] + 1:
            raise ValueError(
                f"'calendar' has a gap: no TAC is set for {before.years[1] + 1}, between "
                f"{before.span} and {after.span}. Give every year."
            )
