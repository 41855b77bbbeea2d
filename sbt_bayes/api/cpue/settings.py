"""The settings of a CPUE run: the method's, and those that name files."""

from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from cpue import Method
from cpue.method import Corner
from sbt_bayes.api.config import Config, load_settings
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.logbooks import LogbookColumns

# These change which years or extra series there are, and leave the method as it was.
NOT_OF_THE_INDEX = {
    "last_year",
    "monitoring",
    "rtmp_years",
    "historical_years",
    "compare",
    "folds",
    "block_degrees",
    "block_years",
    "retrospective_years",
    "extrapolation_limit",
    "max_iterations",
    "term_diagnostics",
}


class CpueSettings(Method):
    """The CPUE standardisation. The defaults are those of CCSBT's specification."""

    columns: LogbookColumns = LogbookColumns()
    """The file's own headers, where they are not the usual ones."""
    historical: str | None = None
    """A table of year and CPUE to calibrate to, or the index.csv of a run of equation 5."""
    historical_records: str | None = None
    """Instead of that series, all vessels' totals by 5 degree cell, to fit equation 5 to."""
    historical_fleet: str | None = None
    """The fleets to take from historical_records. Default: those of fleet."""
    historical_cell_corner: Corner | None = None
    """As cell_corner, for historical_records."""
    historical_hooks_unit: float = Field(1, gt=0)
    """As hooks_unit, for historical_records."""
    lengths: str | None = None
    """A table of lengths by square and month, to weight by the predictions."""
    length_sample_sizes: str | None = None
    """The data folder's table of lengths, whose N for LL1 the weighted lengths take."""
    overcatch: bool | str = True
    """Whether to adjust mp_index by Table 2, or a file of multipliers to use in its place."""
    previous: str | None = None
    """The result folder of an earlier run, to show why the index has moved."""
    figures: bool = True
    """Whether to save the figures as PNG files. The report draws them either way."""

    @model_validator(mode="after")
    def _one_history(self) -> Self:
        if self.historical and self.historical_records:
            raise ValueError("historical and historical_records are both set. Remove one.")
        if self.length_sample_sizes and not self.lengths:
            raise ValueError("length_sample_sizes has no effect without lengths. Set that too.")
        return self


def settings_under(config: Config, **arguments: Any) -> CpueSettings:
    """The settings under the arguments. A fault in a formula is blamed on the flag that gave it."""
    try:
        return load_settings(config, "cpue", CpueSettings, **arguments)
    except InputError:
        for flag in ("compare", "formula", "family"):
            given, arguments[flag] = arguments[flag], None
            try:
                others = load_settings(config, "cpue", CpueSettings, **arguments)
                if given is not None:
                    CpueSettings(**others.model_dump(exclude_unset=True) | {flag: given})
            except InputError:
                continue
            except ValidationError as error:
                problem = error.errors()[0]["msg"].removeprefix("Value error, ")
                raise InputError(f"--{flag}: {problem}") from None
        raise


def historical_method(settings: CpueSettings) -> Method:
    """Equation 5 on the historical years, with the main run's region and filters."""
    first, last = settings.historical_years
    changes: dict[str, Any] = {"model": "historical", "level": "cells"}
    changes |= {"first_year": first, "last_year": last, "constant": None, "resolution": None}
    changes |= {"formula": None, "presence_formula": None, "family": None, "compare": {}}
    changes["term_diagnostics"] = False
    changes["cell_corner"] = settings.historical_cell_corner
    changes["hooks_unit"] = settings.historical_hooks_unit
    return settings.model_copy(
        update=changes | {"fleet": settings.historical_fleet or settings.fleet}
    )
