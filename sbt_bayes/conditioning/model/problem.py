"""Inputs and settings, turned into the arrays and priors of one fit."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.declarations import Declarations, Labels
from sbt_bayes.conditioning.model.extended import Extended
from sbt_bayes.conditioning.model.graph_inputs import fields_of, for_kernels
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock_data import Description, StockData, describe_stock
from sbt_bayes.conditioning.processes.free_selectivity import Blocks
from sbt_bayes.core.account import LeftOut
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.inference.layout import Layout, Variable
from sbt_bayes.stock.fleets import Fleets

Rows = TypeVar("Rows", bound=tuple[Any, ...])
KindSettings = TypeVar("KindSettings", bound=ModelSettings)

_ENDS = ("lower", "upper")


@dataclass(frozen=True)
class DataSet(Generic[Rows]):
    """Observations as they are fitted."""

    name: str
    kind: Any
    """The ``DataKind`` that predicts it."""
    rows: Rows
    """A named tuple with ``observed``. Its arrays are inputs of the model's graph."""
    dims: tuple[str, ...]
    year: Ints
    """The year that each observation is plotted at."""
    fleet: Sequence[str] | None = None
    """Given for compositions, whose second dimension is their bins."""
    catchabilities: tuple[str, ...] = ()
    """The parameters that add to an index's logarithm."""

    @property
    def observed(self) -> np.ndarray:
        """The numbers that are fitted."""
        return cast(np.ndarray, cast(Any, self.rows).observed)


@dataclass
class Problem(Declarations):
    """Everything that the density of one fit depends on."""

    settings: ModelSettings
    description: Description
    stock: StockData
    dynamics: tuple[str, ...]
    """The parameters that the population follows, but for recruitment itself."""
    observed: dict[str, DataSet[Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    """What must be said wherever the fit is shown."""
    extended: Extended | None = None
    left_out: dict[str, tuple[str, LeftOut]] = field(default_factory=dict)
    """For each notice of rows that are set aside, their file and which they are."""
    later_rows: dict[str, set[int]] = field(default_factory=dict)
    """By file, the rows that are set aside because they come after the last year."""

    def settings_as(self, own: type[KindSettings]) -> KindSettings:
        """The settings, with those of one kind of data in view."""
        assert isinstance(self.settings, own)
        return self.settings

    def add_data(self, data: DataSet[Any], **coords: Labels) -> None:
        """Add a data set, and the labels of its own dimensions."""
        if (earliest := np.min(data.year, initial=self.years[0])) < self.years[0]:
            # Its position would be negative, and so would count from the last year.
            raise InputError(
                f"'{data.name}' has a row for {earliest}, before the model's first year, "
                f"{self.years[0]}. Check the year, or leave the row out."
            )
        self.observed[data.name] = replace(data, rows=for_kernels(data.rows))
        self.coords |= coords

    def copy(self) -> "Problem":
        """One that can be added to, leaving this as it is."""
        mutable = {k: v.copy() for k, v in vars(self).items() if isinstance(v, dict | list)}
        return replace(self, **cast(Any, mutable))

    @property
    def years(self) -> Ints:
        """The model's years, to the last of catch."""
        return self.description.years

    @property
    def ages(self) -> Ints:
        """0 to the plus group."""
        return np.arange(self.settings.plus_group + 1)

    @property
    def fleets(self) -> Fleets:
        """The fisheries, and then the indices."""
        return self.description.fleets

    @property
    def blocks(self) -> Blocks:
        """Which curve of selectivity each fleet has in each year."""
        return self.description.blocks

    @property
    def catch(self) -> Floats:
        """The total by year and fishery: tonnes, or fish for a fishery that is counted."""
        return self.description.catch

    @property
    def mean_length(self) -> Floats:
        """In cm, by year, season and age."""
        return self.description.needed_growth("This").mean

    @property
    def sd_length(self) -> Floats:
        """In cm, by year, season and age."""
        return self.description.needed_growth("This").sd

    @property
    def stock_weight(self) -> Floats:
        """Tonnes a fish at the start of the year, by year and age."""
        return self.description.stock_weight[:-1]

    @property
    def estimated_classes(self) -> Ints:
        """The year classes whose recruitment is a parameter."""
        return self.years[: len(self.years) - len(self.stock.recruitment.fixed_classes)]

    @property
    def tables(self) -> dict[str, Any]:
        """The named tuples of arrays, by the prefix of their names in the graph."""
        return {"stock": self.stock} | {name: data.rows for name, data in self.observed.items()}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Every input of the model's graph, by its name there."""
        arrays = {
            name: value
            for prefix, table in self.tables.items()
            for name, value in fields_of(prefix, table)
            if isinstance(value, np.ndarray)
        }
        scalars = dict(self.fixed)
        for name, prior in self.priors.items():
            arguments = prior.arguments | dict(zip(_ENDS, prior.support(name), strict=True))
            scalars |= {f"{name}.{key}": v for key, v in arguments.items() if np.isfinite(v)}
        arrays |= {name: np.array(value, float) for name, value in scalars.items()}
        return arrays | {dim: np.array(len(labels)) for dim, labels in self.coords.items()}

    @property
    def structure(self) -> str:
        """Equal for problems whose graphs differ only in their inputs."""
        priors = {name: prior.prior for name, prior in self.priors.items()}
        options = {
            prefix: [v for _, v in fields_of(prefix, table) if not isinstance(v, np.ndarray)]
            for prefix, table in self.tables.items()
        }
        # The linked code reshapes a matrix of parameters to a fixed shape.
        shapes = [v.shape for v in self._arrays_of_parameters if len(v.shape) > 1]
        switches = [list(self.series), shapes, self.settings.jacobians]
        return json.dumps([sorted(self.arrays), priors, options, *switches])

    @property
    def digest(self) -> str:
        """Equal for problems that have the same density."""
        digest = hashlib.sha256(self.structure.encode())
        for _, values in sorted(self.arrays.items()):
            digest.update(values.tobytes())
        digest.update(self.extended.record.graph_hash.encode() if self.extended else b"")
        return digest.hexdigest()

    @property
    def layout(self) -> Layout:
        """The estimated parameters: scalars, innovations, recruitments, and free selectivity."""
        if self.extended:
            return self.extended.model.layout
        scalars = [Variable(name, (), *prior.support(name)) for name, prior in self.priors.items()]
        return Layout((*scalars, *self._arrays_of_parameters))

    @property
    def array_dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of the built-in parameters that have any, in the order of the layout."""
        classes = "year_class" if "year_class" in self.coords else "year"
        cells = {"log_selectivity": ("selectivity_cell",)} if self.blocks.labels else {}
        return {**self.series, "log_recruitment": (classes,), **cells}

    @property
    def dims(self) -> Mapping[str, tuple[str, ...]]:
        """The dimensions of all the parameters that have any."""
        return {**self.array_dims, **(self.extended.dims if self.extended else {})}

    @property
    def _arrays_of_parameters(self) -> list[Variable]:
        return [
            Variable(name, tuple(len(self.coords[dim]) for dim in dims))
            for name, dims in self.array_dims.items()
        ]


def stock_problem(inputs: xr.DataTree, settings: ModelSettings, follows_tro: bool) -> Problem:
    """The dynamics of a fit, with no observations yet. ``follows_tro`` says if any of them will."""
    declared = Declarations(chosen_priors=settings.priors)
    description, stock = describe_stock(declared, inputs, settings, follows_tro)
    cells = ["log_selectivity"] * bool(description.blocks.labels)
    dynamics = (*declared.priors, *declared.fixed, *declared.series, *cells)
    return Problem(settings, description, for_kernels(stock), dynamics, **vars(declared))
