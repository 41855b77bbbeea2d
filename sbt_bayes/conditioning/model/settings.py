"""Settings of the population. Each kind of data adds its own to these."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from sbt_bayes.conditioning.model.fleet_settings import STOCK, FleetSettings, resolved_fleets
from sbt_bayes.conditioning.model.presets import NEW_SELECTIVITY, PRESETS, SELECTIVITY
from sbt_bayes.conditioning.model.priors import RANGES, Prior, fixed, uniform
from sbt_bayes.conditioning.model.process_settings import (
    Biology,
    NaturalMortality,
    Recruitment,
    SelectivityForm,
    Start,
)
from sbt_bayes.core.errors import suggestion
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.core.settings import Settings
from sbt_bayes.inference.sampler import Sampler
from sbt_bayes.stock import ccsbt
from sbt_bayes.stock.fleets import Fleets

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Case = Literal["case0", "case1", "case2"]
_STEEPEST_OF_ANY_CURVE, _FEWEST_TUNA_AGES = 5.0, 10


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
    M: Prior = Prior(prior="lognormal", median=0.2, sd=0.4)
    """M at every age, under the ``constant`` curve."""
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
            if name == "steepness":
                # Its range follows the curve, so the model's settings check it again.
                upper = _STEEPEST_OF_ANY_CURVE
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
    """``ar1``: SD of the innovations. To estimate it, give ``priors.sigma_selectivity_FLEET``."""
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

    model: Literal["current", "2026", "2002", "general"] = "current"
    """The preset, which sets the defaults of the rest. ``general`` is for any other stock."""
    method: Literal["nuts", "normal"] = "nuts"
    """NUTS, or draws from the normal approximation at the mode (``--mode-only``)."""
    engine: Literal["fast", "pymc"] = "fast"
    """What runs the model: our own linker, or PyMC's public calls alone, which is slower."""
    jacobians: bool = True
    """Whether the mode is that of the unbounded scale on which uniform and beta parameters are
    fitted. False gives the mode on their own scale, as ADMB and TMB do. NUTS needs true."""
    seed: NonNegativeInt = 1
    """Seed of the random numbers."""
    first_year: int | None = None
    """The model's first year. By default the first of growth, or else of catch."""
    last_year: int | None = None
    """Later data are set aside. By default the last year of catch."""
    extend: list[str] = []
    """Your own additions to the model, each as ``module:name`` or ``file.py:name``."""
    plus_group: int = Field(30, ge=2, le=MAX_AGES)
    """The oldest age."""
    spawning: Literal["tro", "biomass", "table"] = "tro"
    """What recruitment and depletion rest on: total reproductive output, spawning biomass, or the
    rows ``fecundity`` of ``weight_at_age.csv``, which are weight times maturity."""
    maturity_age: int | None = Field(10, ge=1)
    """First mature age in spawning biomass."""
    catch_equation: Literal["pulses", "baranov"] = "pulses"
    """Each season's catch is taken at once as it starts, or all the fisheries act through the
    whole year, at the rates that give their catches exactly."""
    mortality: list[PositiveFloat] | None = None
    """M at every age from 0 to the plus group, in place of the curve."""
    mortality_curve: Literal["power", "length", "constant"] = "power"
    """M falls as a power curve from ``m0`` through ``m4`` to ``m10``, or is ``m10`` scaled by
    length. Both then run straight from age 25 to ``m30``. Or it is ``M`` at every age."""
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
    priors: dict[str, Prior] = {}
    """The same for any other scalar parameter, by its name in ``status.csv``."""
    selectivity: dict[str, Selectivity] = Field({})
    """Free selectivity by fleet: LL1, LL2, LL3, LL4, Indonesia, Australia, CPUE, and your own."""
    fleets: dict[str, FleetSettings] = {}
    """Fisheries and indices to add, or to change, by name."""
    biology: Biology = Biology()
    """Weights, maturity and the age of recruits."""
    recruitment: Recruitment = Recruitment()
    """The stock-recruit curve, with any regimes and covariates."""
    natural_mortality: NaturalMortality = NaturalMortality()
    """Blocks and covariates of M."""
    start: Start = Start()
    """A start that is fished, or not at equilibrium."""
    replaced_selectivity: list[str] = []
    """The fleets whose selectivity an extension gives. A fit fills this in by itself."""
    sampler: Sampler = Sampler()
    """The NUTS run."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if (preset := str(given.get("model"))) in PRESETS:
            if isinstance(sampler := given.get("sampler"), Mapping) and "draws" in sampler:
                given = overlaid({"sampler": {"continuations": 0}}, given)
            given = overlaid(PRESETS[preset], {**given, "model": preset})
        free, fleets = given.get("selectivity", {}), given.get("fleets", {})
        if not (isinstance(free, Mapping) and isinstance(fleets, Mapping)):
            return given
        prior = "curvature" if given.get("selectivity_prior") == "curvature" else "ar1"
        defaults = {} if preset == "general" else dict(SELECTIVITY[prior])
        for name, fleet in fleets.items():
            form = fleet.get("selectivity") if isinstance(fleet, Mapping) else None
            if name in free or (isinstance(form, Mapping) and form.get("form") == "free"):
                defaults.setdefault(name, NEW_SELECTIVITY[prior])
        for name, fleet in free.items():
            if name not in defaults:
                known = [*defaults, *fleets]
                raise ValueError(f"selectivity.{name} is not a fleet. {suggestion(name, known)}")
            if isinstance(fleet, Mapping) and "change_years" in fleet:
                defaults = overlaid(defaults, {name: {"then_every": 0}})
        return overlaid({"selectivity": defaults}, given)

    @model_validator(mode="after")
    def _check_processes(self) -> Self:
        if self.is_tuna and self.plus_group < _FEWEST_TUNA_AGES:
            raise ValueError(f"plus_group must be {_FEWEST_TUNA_AGES} or more, or model 'general'.")
        if not self.jacobians and self.method == "nuts":
            raise ValueError(
                "jacobians = false is for the mode alone. Remove it, or use --mode-only."
            )
        if self.recruitment.curve == "beverton-holt":
            self.parameters.steepness.check_range("steepness", *RANGES["steepness"])
        for name in self.priors.keys() & Parameters.model_fields.keys():
            raise ValueError(f"priors.{name} belongs under [condition.parameters]. Move it there.")
        maturity, fisheries = self.biology.maturity, self.all_fleets.fisheries
        if maturity and (len(maturity) != self.plus_group + 1 or maturity[0] or not any(maturity)):
            raise ValueError(
                f"biology.maturity needs a share for each age from 0 to {self.plus_group}, of "
                "which the first is 0 and some are above 0."
            )
        if max(self.biology.recruit_age + 1, self.biology.fished_ages[0]) > self.plus_group:
            raise ValueError("biology.recruit_age and fished_ages must start below plus_group.")
        if self.start.fishery and self.start.fishery not in fisheries:
            remedy = suggestion(self.start.fishery, fisheries)
            raise ValueError(f"start.fishery: '{self.start.fishery}' is not a fishery. {remedy}")
        split_off = self.all_fleets.descended_from(ccsbt.REMOVED_DIRECTLY).sum() > 1
        if self.direct_LL4 and (self.catch_equation == "baranov" or not self.is_tuna or split_off):
            raise ValueError(
                "direct_LL4 needs CCSBT's fleets, catches in pulses, and no fleet like LL4. "
                "Switch it off."
            )
        return self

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
        if (self.maturity_age or 0) > self.plus_group:
            raise ValueError("maturity_age must not be above plus_group.")
        for name, fleet in self.selectivity.items():
            given = fleet.model_dump(exclude_none=True).keys()
            for unused in given - NEW_SELECTIVITY[self.selectivity_prior].keys():
                raise ValueError(
                    f"selectivity.{name}.{unused} has no part in the '{self.selectivity_prior}' "
                    "prior. Remove it, or change selectivity_prior."
                )
            if fleet.first_age > self.plus_group:
                raise ValueError(f"selectivity.{name}.first_age must not be above plus_group.")
        return self

    @property
    def is_tuna(self) -> bool:
        """Whether the stock is southern bluefin tuna, with CCSBT's fleets."""
        return self.model != "general"

    @property
    def all_fleets(self) -> Fleets:
        """The preset's fleets, with the changes and additions of ``fleets``."""
        preset = ccsbt.CCSBT_FLEETS if self.is_tuna else Fleets((), STOCK)
        shared = {} if self.cpue_fleet else {ccsbt.CPUE: ccsbt.LONGLINE}
        shared |= {ccsbt.REMOVED_DIRECTLY: ccsbt.SPAWNING_GROUND} if self.direct_LL4 else {}
        if not (shared or self.fleets or self.biology.weights):
            return preset
        given = dict(self.fleets)
        for name in shared.keys() & set(preset.names):
            given[name] = given.get(name, FleetSettings()).model_copy(
                update={"selectivity": shared[name]}
            )
        return resolved_fleets(preset, given, self.biology.weights, frozenset(self.selectivity))

    def form_of(self, fleet: str) -> SelectivityForm | None:
        """A fleet's own form of selectivity, unless that is free."""
        form = self.fleets[fleet].selectivity if fleet in self.fleets else None
        return form if isinstance(form, SelectivityForm) and form.form != "free" else None

    @property
    def surface_case(self) -> Case:
        """The column of Australia's overcatch scenario."""
        return self.surface_overcatch or self.overcatch

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """These settings with some changed."""
        return self.model_validate(overlaid(self.model_dump(), changes))
