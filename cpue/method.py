"""The choices in a standardisation. The defaults are the printed ones."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Share = Annotated[float, Field(ge=0, le=1)]
Month = Annotated[int, Field(ge=1, le=12)]
FillRule = Literal["simple", "year_mean", "zero", "refuse"]
Corner = Literal["north-west", "south-west", "north-east", "south-east", "nearest-origin", "centre"]


class Method(BaseModel):
    """How records become an index."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    model: Literal["base", "simple", "historical"] = "base"
    """The GLM: equation 1, equation 6, or equation 5 (which uses all vessels)."""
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

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        if self.last_year is not None and self.last_year <= self.first_year:
            raise ValueError("last_year must be after first_year. Correct one of them.")
        if self.historical_years[1] <= self.historical_years[0]:
            raise ValueError("historical_years must be a first year and a later one. Swap them.")
        return self
