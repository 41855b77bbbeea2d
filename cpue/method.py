"""The choices in a standardisation. The defaults are the printed ones."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from cpue.columns import DERIVED, OF_THE_CELL
from cpue.formulas.parsing import Formula, parse

_MODELS = ("base", "simple", "historical", "gam")
Family = Literal["lognormal", "tweedie", "negative-binomial", "delta-gamma", "delta-lognormal"]
_FAMILIES = get_args(Family)
_LEFT_SIDES = {"lognormal": "log(cpue + 0.2)", "negative-binomial": "sbt"}
Share = Annotated[float, Field(ge=0, le=1)]
Month = Annotated[int, Field(ge=1, le=12)]
FillRule = Literal["simple", "year_mean", "zero", "refuse"]
Corner = Literal["north-west", "south-west", "north-east", "south-east", "nearest-origin", "centre"]


class Method(BaseModel):
    """How records become an index."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    model: Literal["base", "simple", "historical", "gam"] = "base"
    """The GLM: equation 1, equation 6, or equation 5 (which uses all vessels). Or the GAM."""
    family: Family | None = None
    """The distribution of the catches. Default: lognormal, which fits log(CPUE + constant), or
    for the GAM delta-lognormal."""
    formula: str | None = None
    """Your own terms in place of the model's, such as "C(year) + C(month) * C(area) + sst"."""
    presence_formula: str | None = None
    """The terms of a delta family's binomial part, where they are not those of formula."""
    level: Literal["cells", "sets"] = "cells"
    """Fit to 5 degree cells by month, or to single sets."""
    fleet: str | None = None
    """The fleet to use, or several with commas between, such as "JP,AU,NZ". Default: all."""
    first_year: int = 1969
    """The first year used."""
    last_year: int | None = None
    """The last year used. Default: the last in the data."""
    months: tuple[Month, ...] = (4, 5, 6, 7, 8, 9)
    """The months used."""
    areas: tuple[int | str, ...] = (4, 5, 6, 7, 8, 9)
    """The statistical areas used, before they are merged."""
    merge_areas: dict[int | str, int | str] = {"5": 4, "6": 7}
    """Each area that is merged, with the area that it joins."""
    southern_limit: float = Field(50, gt=0, le=90)
    """Records at or south of this latitude, in degrees south, are removed."""
    max_cpue: float = Field(120, gt=0)
    """Records with more SBT per 1,000 hooks are removed."""
    min_hooks: float = Field(10_000, ge=0)
    """Cells with fewer hooks in a month are removed."""
    core_vessels: bool = True
    """Whether to use core vessels only."""
    core_top: int = Field(52, ge=1)
    """A core vessel is among this many with the largest SBT catch of a year."""
    core_years: int = Field(3, ge=1)
    """The least number of years in which a core vessel is among the top."""
    core_ties: Literal["all", "none"] = "all"
    """Whether all or none of the vessels that tie across the last place are among the top."""
    constant: float | None = Field(None, gt=0)
    """Added to CPUE before its logarithm. Default: 0.2, or 10% of mean CPUE for equation 5."""
    covariates: bool = True
    """Whether equation 1 has bigeye and yellowfin CPUE, where the data hold them."""
    cs_weights: tuple[Share, Share] = (0.5, 0.8)
    """The weight of constant squares in the series w05 and w08 (equation 4)."""
    empty_strata: FillRule = "simple"
    """What a stratum gets if the model cannot estimate it: equation 6's prediction, the mean of
    the year's other strata, no fish, or a refusal."""
    rtmp_years: int = Field(3, ge=0)
    """Years in the mean ratio of logbook to RTMP CPUE. 0 turns the correction off."""
    historical_years: tuple[int, int] = (1969, 2008)
    """The first and last year taken from the historical series."""
    monitoring: bool = True
    """Whether to add the two monitoring series: equation 6, and equation 1 on single sets."""
    resolution: Literal[1, 5] | None = None
    """1 if positions show the 1 degree square, 5 if they name 5 degree cells. Default: detected."""
    cell_corner: Corner | None = None
    """The point of its square that a position names. Default: the north-west corner, or with
    quadrants or grid codes the corner nearest 0°, 0°. Centres are detected."""
    hooks_unit: float = Field(1, gt=0)
    """The hooks that one unit of effort stands for: 100 if they are in hundreds."""
    blank_catch: Literal["zero", "exclude"] = "zero"
    """Read a blank SBT catch as zero, or leave the record out. Both are counted."""
    impossible_records: Literal["refuse", "exclude"] = "refuse"
    """What to do about negative hooks or catch, and impossible months, positions and sources."""
    repeated_records: Literal["exclude", "refuse", "keep"] = "exclude"
    """What to do about a record that repeats an earlier one in every column."""
    max_iterations: int = Field(100, ge=1, le=10_000)
    """The most steps that an iterative fit may take to converge."""
    term_diagnostics: bool = True
    """Whether to refit the model term by term, for the step and influence plots."""
    extrapolation_limit: Share = 0.5
    """Warn of years with more than this share of the index from cells that were not fished."""
    compare: dict[str, str] = {}
    """Other models to set beside this one, as a list or a table that names them. Each is "base",
    "simple", "historical", "gam", a formula, a family for this run's terms, or a family and a
    model, as in "tweedie: gam". A formula with smooths is a GAM's."""
    folds: int = Field(5, ge=0, le=50)
    """Folds of the cross-validation of compared models. 0 turns it off."""
    block_degrees: int = Field(20, ge=5, multiple_of=5)
    """The degrees of longitude in a block that is held out."""
    block_years: int = Field(5, ge=1)
    """The years in a block that is held out."""
    retrospective_years: int = Field(5, ge=0, le=50)
    """How many of the latest years are peeled off compared models. 0 turns that off."""

    @property
    def name(self) -> str:
        """What tables and figures call this model."""
        name: str = self.model
        if self.formula or self.presence_formula:
            name = "own GAM" if self.model == "gam" else "own formula"
        return name if self.has_usual_family else f"{self.family}: {name}"

    @property
    def fitted_family(self) -> Family:
        """The family that was stated, or else the model's usual one."""
        return self.family or self._usual_family

    @property
    def has_usual_family(self) -> bool:
        """Whether the family is the one that CCSBT uses with this model."""
        return self.fitted_family == self._usual_family

    @property
    def _usual_family(self) -> Family:
        return "delta-lognormal" if self.model == "gam" else "lognormal"

    @property
    def is_equation(self) -> bool:
        """Whether the terms are those of one of the specification's equations."""
        return self.model != "gam" and not (self.formula or self.presence_formula)

    def formulas(self) -> list[Formula]:
        """The user's formulas in this model."""
        return [parse(text) for text in (self.formula, self.presence_formula) if text]

    def rivals(self) -> dict[str, "Method"]:
        """The other models of ``compare``, with this one's data and filters."""
        return {name: self._rival(text) for name, text in self.compare.items() if name != self.name}

    def _rival(self, text: str) -> "Method":
        family, _, terms = (part.strip() for part in text.partition(":"))
        if family not in _FAMILIES:
            family, terms = "", text
        changes: dict[str, Any] = {"compare": {}}
        changes["family"] = family or (None if self.has_usual_family else self.family)
        if terms in _MODELS:
            changes |= {"model": terms, "formula": None}
        elif terms:
            changes |= {"model": "gam" if parse(terms).needs_gam else "base", "formula": terms}
        if terms or not family.startswith("delta"):
            changes["presence_formula"] = None
        return self.model_copy(update=changes)

    def own_columns(self, rivals: bool = False) -> tuple[str, ...]:
        """The columns of the records that formulas name, beyond a cell's place and hooks."""
        methods = [self, *(self.rivals().values() if rivals else ())]
        names = (x for method in methods for formula in method.formulas() for x in formula.columns)
        return tuple(x for x in dict.fromkeys(names) if x not in (*OF_THE_CELL, *DERIVED))

    @field_validator("compare", mode="before")
    @classmethod
    def _named(cls, models: Any) -> Any:
        if not isinstance(models, list | tuple):
            return models
        named = {}
        for number, text in enumerate(models, 1):
            words = {word.strip() for word in str(text).split(":")}
            named[text if words <= {*_MODELS, *_FAMILIES} else f"formula {number}"] = text
        return named

    @model_validator(mode="after")
    def _usable_formulas(self) -> Self:
        if self.folds == 1:
            raise ValueError("folds is 1. Give 2 or more, or 0 for no cross-validation.")
        if self.constant and self.fitted_family != "lognormal" and self.family and not self.compare:
            raise ValueError(f"the {self.family} family adds no constant to CPUE. Remove constant.")
        if self.compare.get(self.name, self.name) != self.name:
            raise ValueError(f"compare has the name '{self.name}', which is this run's. Change it.")
        methods: list[Method] = [self, *self.rivals().values()]
        for method in methods:
            for formula in method.formulas():
                method._check_suits_family(formula)
            if method.formula and "year" not in (columns := parse(method.formula).columns):
                words = [repr(word) for word in (*_MODELS, *_FAMILIES)]
                others = f" Other models are {', '.join(words)}." * (len(columns) < 2)
                raise ValueError(
                    "the formula has no year, so it gives no index. Add C(year)."
                    + others * (method is not self)
                )
        return self

    def _check_suits_family(self, formula: Formula) -> None:
        family = self.fitted_family
        if formula.needs_gam and self.model != "gam":
            raise ValueError(
                'the smooths s() and ti() are for the GAM. Set model = "gam", or give the linear '
                "model a spline such as cr(longitude, df=6)."
            )
        if self.presence_formula and not family.startswith("delta"):
            raise ValueError(
                f"presence_formula is for a model of two parts, and the {family} family has one. "
                'Set model = "gam" or a delta family, or remove it.'
            )
        if self.presence_formula and parse(self.presence_formula).offsets:
            raise ValueError("an offset multiplies the catch rate. Move it from presence_formula.")
        left_side = _LEFT_SIDES.get(family, "cpue")
        if formula.response and formula.response[:3] != left_side[:3]:
            raise ValueError(
                f"the {family} family fits {left_side}. Correct the formula's left side, or leave "
                "it out."
            )
        if formula.has_hooks_offset and family != "negative-binomial":
            raise ValueError(
                f"the {family} family fits the catch per 1,000 hooks, so an offset of hooks would "
                'count them twice. Remove it, or set family = "negative-binomial".'
            )

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        if self.last_year is not None and self.last_year <= self.first_year:
            raise ValueError("last_year must be after first_year. Correct one of them.")
        if self.historical_years[1] <= self.historical_years[0]:
            raise ValueError("historical_years must be a first year and a later one. Swap them.")
        return self
