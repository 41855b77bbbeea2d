"""Settings of the population. Each kind of data adds its own to these."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from sbt_bayes.conditioning.model.presets import PRESETS, SELECTIVITY
from sbt_bayes.conditioning.model.priors import RANGES, Prior, fixed, uniform
from sbt_bayes.core.errors import suggestion
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.core.settings import Settings
from sbt_bayes.inference.sampler import Sampler
from sbt_bayes.stock.fleets import FLEETS

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Case = Literal["case0", "case1", "case2"]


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
    """M at age 10. Under the ``power`` curve it holds to age 25."""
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
        return self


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


class ModelSettings(Settings):
    """The operating model and its fit. The defaults shown are those of ``current``."""

    model: Literal["current", "2026", "2002"] = "current"
    """The preset, which sets the defaults of the rest."""
    method: Literal["nuts", "normal"] = "nuts"
    """NUTS, or draws from the normal approximation at the mode (``--mode-only``)."""
    engine: Literal["fast", "pymc"] = "fast"
    """What runs the model: our own linker, or PyMC's public calls alone, which is slower."""
    seed: NonNegativeInt = 1
    """Seed of the random numbers."""
    first_year: int | None = None
    """The year of unfished equilibrium. By default the first year of growth."""
    last_year: int | None = None
    """Later data are set aside. By default the last year of catch."""
    extend: list[str] = []
    """Your own additions to the model, each as ``module:name`` or ``file.py:name``."""
    plus_group: int = Field(30, ge=10, le=MAX_AGES)
    """The oldest age."""
    spawning: Literal["tro", "biomass"] = "tro"
    """What recruitment and depletion rest on: total reproductive output or spawning biomass."""
    maturity_age: int = Field(10, ge=1)
    """First mature age in spawning biomass."""
    mortality: list[PositiveFloat] | None = None
    """M at every age from 0 to the plus group, in place of the curve."""
    mortality_curve: Literal["power", "length"] = "power"
    """M falls as a power curve from ``m0`` through ``m4`` to ``m10``, or is ``m10`` scaled by
    length. Both then run straight from age 25 to ``m30``."""
    mortality_exponent: float = Field(-1, ge=-5, le=5)
    """Under the ``length`` curve, M goes as length to this power."""
    recruitment_prior: Literal["ar1", "ar1-tail"] = "ar1"
    """Deviations are AR(1) with ``parameters.rho``. Or they are independent but for the last year
    classes, which are AR(1) with the correlation of the earlier ones."""
    correlation_from: int = 1965
    """Under ``ar1-tail``, the first year class of that correlation. The last is five years before
    the last catch."""
    selectivity_prior: Literal["ar1", "curvature"] = "ar1"
    """Separable AR(1) over age and block, or Annex D's curvature and change priors."""
    cpue_fleet: bool = True
    """Give CPUE a selectivity of its own. Otherwise it takes LL1's."""
    direct_LL4: bool = False
    """Remove LL4's catch directly, at the ages that its lengths are sliced into. It then has no
    selectivity, and its lengths are not fitted."""
    overcatch: Case = "case1"
    """The column of the overcatch scenarios."""
    surface_overcatch: Case | None = None
    """The column for Australia, if it is not ``overcatch``."""
    unaccounted: bool = True
    """Add the unaccounted catch."""
    unaccounted_table: Literal["catch_UA", "catch_UAMbycatch"] = "catch_UA"
    """The file that has it. The second is for an estimate from other catch rates."""
    msy: Literal["recent", "yearly"] = "recent"
    """One MSY from the last years' fisheries, or one for each year from that year's."""
    status_year: Literal["last", "next"] = "last"
    """Whether depletion and B10+ end in the last year of catch, or at the start of the next."""
    warn_of_missing_data: bool = False
    """Say wherever the fit is shown which kinds of data are switched on and not in the folder."""
    recent_years: int = Field(3, ge=1)
    """MSY holds the split of catch among fisheries over this many last years."""
    parameters: Parameters = Parameters()
    """Fixed values and priors."""
    selectivity: dict[str, Selectivity] = Field({})
    """By fleet: LL1, LL2, LL3, LL4, Indonesia, Australia, CPUE."""
    sampler: Sampler = Sampler()
    """The NUTS run."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if (preset := str(given.get("model"))) in PRESETS:
            if isinstance(own := given.get("sampler"), Mapping) and "draws" in own:
                given = overlaid({"sampler": {"continuations": 0}}, given)
            given = overlaid(PRESETS[preset], {**given, "model": preset})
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
    def _check_population(self) -> Self:
        if self.mortality and len(self.mortality) != self.plus_group + 1:
            raise ValueError(
                f"mortality has {len(self.mortality)} values. Give one for each age from 0 to "
                f"{self.plus_group}."
            )
        m0, m4, m10 = self.parameters.m0, self.parameters.m4, self.parameters.m10
        if m4.prior != "between" and not m10.centre < m4.centre < m0.centre:
            raise ValueError(
                "m4 must lie between m10 and m0. For another shape, give M at each age as "
                "'mortality'."
            )
        usual = Parameters()
        if self.mortality_curve == "length" and (m0, m4) != (usual.m0, usual.m4):
            raise ValueError(
                "m0 and m4 have no part in M scaled by length. Remove them, or set "
                "mortality_curve = 'power'."
            )
        if self.recruitment_prior == "ar1-tail" and self.parameters.rho != usual.rho:
            raise ValueError(
                "parameters.rho has no part in the 'ar1-tail' prior, which takes the deviations' "
                "own correlation. Remove it, or set recruitment_prior = 'ar1'."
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
        return self

    @property
    def surface_case(self) -> Case:
        """The column of Australia's overcatch scenario."""
        return self.surface_overcatch or self.overcatch

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """These settings with some changed."""
        return self.model_validate(overlaid(self.model_dump(), changes))
