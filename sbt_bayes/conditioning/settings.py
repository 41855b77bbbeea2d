"""Settings of the fit, the grid, the sensitivities and the diagnostics."""

from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    create_model,
    field_validator,
    model_validator,
)

from sbt_bayes.conditioning.model.presets import REFERENCE_GRID
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.core.limits import MAX_DRAWS
from sbt_bayes.core.settings import Settings

_MOST_CELLS = 5000

_SWITCHES: dict[str, Any] = {
    kind.name: (
        bool,
        Field(
            kind.by_default,
            description=f"{kind.panel.title}, from ``{kind.tables(kind.settings())[0].stems[0]}``.",
        ),
    )
    for kind in built_in_kinds()
    if kind.by_default is not None
}
Data = create_model(
    "Data",
    __base__=Settings,
    __doc__="Which kinds of data are fitted, where the folder has them.",
    __module__=__name__,
    **_SWITCHES,
)
if TYPE_CHECKING:
    _WithKinds = ModelSettings
else:
    _OWN = [kind.settings for kind in built_in_kinds() if kind.settings is not ModelSettings]
    _WithKinds = create_model("_WithKinds", __base__=tuple(reversed(_OWN)), __module__=__name__)


class ConditionSettings(_WithKinds):
    """The operating model and its fit. The defaults shown are those of ``current``."""

    data: Data = Data()  # type: ignore[valid-type]
    """Kinds of data to fit."""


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
    """A grid of fits. The model is that of ``[condition]``."""

    method: Literal["mode", "nuts"] = "mode"
    """Take each cell's mode, or sample each cell. Under the model ``2026`` the default is NUTS."""
    axes: list[Axis] = Field([Axis(**axis) for axis in REFERENCE_GRID], min_length=1)
    """The axes, each a ``[[grid.axes]]`` table. By default the 2023 reference grid, or under the
    model ``2026`` the nine cells of steepness and ``psi``."""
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


class SensitivitySettings(Settings):
    """Refits with one change each. The base is the model of ``[condition]``."""

    only: list[str] | None = None
    """The runs to make. By default, CCSBT's fourteen and your own."""
    method: Literal["normal", "nuts"] = "normal"
    """The normal approximation at the mode, or NUTS."""
    draws: int = Field(1000, ge=20, le=MAX_DRAWS)
    """Draws of the normal approximation. NUTS follows ``[condition.sampler]``."""
    runs: dict[str, dict[str, Any]] = {}
    """Your own runs by name, each a table of changes to ``[condition]``."""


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
    production_model: bool = True
    """Fit the age-structured production model."""


class ReweightSettings(Settings):
    """Iterative reweighting of each fleet's compositions. The model is that of ``[condition]``."""

    method: Literal["francis", "mcallister-ianelli"] = "francis"
    """Francis's follows the yearly mean age or length, and so allows for correlation between bins.
    McAllister and Ianelli's follows every bin."""
    rounds: int = Field(10, ge=1, le=100)
    """Most refits."""
    tolerance: float = Field(0.02, ge=0.005, lt=1)
    """A weight has settled when the next round would change it by less than this share."""
    largest_weight: float = Field(5, ge=1)
    """No weight is raised above this. With 1, no sample counts for more than its given N."""
