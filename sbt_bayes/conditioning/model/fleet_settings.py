"""The settings of fleets, and the fleets that follow from them and from a preset's."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from sbt_bayes.conditioning.model.priors import Prior
from sbt_bayes.conditioning.model.process_settings import (
    Catchability,
    SelectivityForm,
    WeightAtLength,
)
from sbt_bayes.core.errors import suggestion
from sbt_bayes.core.settings import Settings
from sbt_bayes.stock.fleets import Fleet, Fleets, LengthWeight

TABLE, STOCK, FECUNDITY = "table", "stock", "fecundity"
_RESERVED = (TABLE, STOCK, FECUNDITY, "year", "total", "sum")
_INDEX_ONLY = ("catchability", "extra_sd", "extra_sd_rule", "index_unit")


class FleetSettings(Settings):
    """A fishery or an index. What is not given is that of ``like``, or of the preset's fleet."""

    like: str | None = None
    """A fleet whose role, season, weights, selectivity and bins this one shares."""
    role: Literal["fishery", "index"] | None = None
    """A fishery has a column in ``catch.csv``. Either can have a series in ``NAME_index.csv``."""
    code: PositiveInt | None = None
    """Its number in the ``Fishery`` column of the compositions, which also takes its name. By
    default new fleets are numbered on from the preset's, in order."""
    season: Literal[1, 2] | None = None
    """1 is the start of the year, and 2 its middle."""
    timing: float | None = Field(None, ge=0, lt=1)
    """The share of the year that has passed when an index is taken, in place of a season."""
    unit: Literal["weight", "numbers"] | None = None
    """Whether the catch is in tonnes or in single fish; or what an index follows."""
    index_unit: Literal["weight", "numbers"] | None = None
    """What a fishery's own series follows, if that is not its ``unit``."""
    weights: str | WeightAtLength | None = None
    """``{a = ..., b = ...}``, another fleet's name, or ``"table"`` for this fleet's rows of
    ``weight_at_age.csv``. By default, the stock's."""
    selectivity: str | SelectivityForm | None = None
    """Another fleet's name, to share its selectivity, or a form of its own."""
    length_edges: list[PositiveFloat] | None = Field(None, min_length=2)
    """The edges between its length bins, in cm. The first and the last bin are open."""
    added_constant: float | None = Field(None, ge=0, lt=0.1)
    """Added to every observed and expected share of its compositions."""
    tail_threshold: float | None = Field(None, ge=0, lt=0.5)
    """Each sample's end bins are pooled inwards until their observed share is above this."""
    catchability: Catchability | None = None
    """Changes in the q of its series."""
    extra_sd: Prior | None = None
    """An SD to add to those of its series. By default it is uniform from 0 to 1."""
    extra_sd_rule: Literal["quadrature", "sum"] | None = None
    """Whether the variances add, which is the default, or the SDs, as in Stock Synthesis."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.season and self.timing is not None:
            raise ValueError("give a season or a timing, not both.")
        if any(shorter >= longer for shorter, longer in pairwise(self.length_edges or ())):
            raise ValueError("length_edges must rise.")
        return self

    @property
    def series_settings(self) -> list[str]:
        """Those that were given and that matter only to a series of abundance."""
        return [name for name in _INDEX_ONLY if getattr(self, name) is not None]


def resolved_fleets(
    preset: Fleets,
    given: Mapping[str, FleetSettings],
    stock_weights: str | WeightAtLength | None,
    free_forms: frozenset[str],
) -> Fleets:
    """A preset's fleets, changed and added to. ``free_forms`` have a table of selectivity.

    Raises:
        ValueError: If the settings name a fleet that there is not, or go round in a circle.
    """
    names = list(dict.fromkeys([*preset.names, *given]))
    _check_names(names, given)
    made: dict[str, Fleet] = {}

    def fleet(name: str, asking: tuple[str, ...] = ()) -> Fleet:
        if name not in names:
            raise ValueError(
                f"fleets.{asking[-1]}: '{name}' is not a fleet. {suggestion(name, names)}"
            )
        if name in asking:
            raise ValueError(f"fleets: {' -> '.join([*asking, name])} is a circle. Break it.")
        if name not in made:
            made[name] = changed(name, given.get(name, FleetSettings()), (*asking, name))
        return made[name]

    def weights(value: str | WeightAtLength, rows: str, asking: tuple[str, ...]) -> Any:
        if isinstance(value, WeightAtLength):
            return LengthWeight(value.a, value.b)
        return rows if value == TABLE else fleet(value, asking).weights

    def of_the_stock(asking: tuple[str, ...]) -> LengthWeight | str:
        return weights(stock_weights, STOCK, asking) if stock_weights else preset.stock_weights

    def changed(name: str, settings: FleetSettings, asking: tuple[str, ...]) -> Fleet:
        code = settings.code or names.index(name) + 1
        if settings.like:
            parent = fleet(settings.like, asking)
            usual = replace(parent, name=name, code=code, like=parent.like or parent.name)
        elif name in preset:
            usual = replace(preset[name], code=code)
        else:
            edges = preset.members[0].length_edges if len(preset) else ()
            weighed = "" if settings.weights else of_the_stock(asking)
            usual = Fleet(name, code, True, 0, weighed, "", length_edges=edges)
        changes = _plain_changes(settings)
        if settings.weights:
            changes["weights"] = weights(settings.weights, name, asking)
        if isinstance(settings.selectivity, str):
            changes["selectivity_of"] = fleet(settings.selectivity, asking).selectivity_of
        elif settings.selectivity or (name in free_forms and name not in preset):
            changes["selectivity_of"] = name
        return _checked(replace(usual, **changes))

    members = sorted(map(fleet, names), key=lambda member: not member.is_fishery)
    if len({member.code for member in members}) < len(members):
        raise ValueError("fleets: two have the same code. Give each its own.")
    return Fleets(tuple(members), of_the_stock((STOCK,)))


def _plain_changes(settings: FleetSettings) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if settings.role:
        changes["is_fishery"] = settings.role == "fishery"
    if settings.season:
        changes |= {"season": settings.season - 1, "timing": None}
    if settings.timing is not None:
        changes |= {"season": int(settings.timing >= 0.25), "timing": settings.timing}
    if settings.length_edges:
        changes |= {"length_edges": tuple(settings.length_edges), "first_length_bin": 0}
    for name in ("unit", "added_constant", "tail_threshold"):
        if (value := getattr(settings, name)) is not None:
            changes[name] = value
    return changes


def _checked(fleet: Fleet) -> Fleet:
    if not fleet.selectivity_of:
        raise ValueError(
            f"fleets.{fleet.name} has nothing to fix its selectivity. Give like or selectivity = "
            "the name of another fleet, or a form such as selectivity = {form = 'logistic'}."
        )
    if fleet.is_fishery and fleet.timing is not None:
        raise ValueError(f"fleets.{fleet.name}: a fishery has a season, and no timing.")
    return fleet


def _check_names(names: list[str], given: Mapping[str, FleetSettings]) -> None:
    for name in given:
        if not name.strip() or name.lower() in _RESERVED or set(name) & set("/\\*"):
            raise ValueError(f"fleets: '{name}' cannot be a fleet's name. Choose another.")
        for other in names[: names.index(name)]:
            if other.lower() == name.lower():
                raise ValueError(f"fleets.{name} differs from {other} only in case. Write {other}.")
