"""A stock's values at age, past and future, and the catch equations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.reference.settings import RefpointsSettings

_RECENT_YEARS = 3


def caught_share(F: Any, M: Any, baranov: bool) -> Any:
    """The share of the fish at the start of the year that is caught (equations 21 and 22)."""
    if baranov:
        return -F / (F + M) * np.expm1(-F - M)
    return -np.expm1(-F) * np.exp(-M / 2)


@dataclass(frozen=True)
class Biology:
    """One year's values at age. ``F`` is the vector that a multiplier scales."""

    ages: Ints
    M: Floats
    weight: Floats
    catch_weight: Floats
    maturity: Floats
    F: Floats
    baranov: bool = False
    plus_group: bool = True
    F_before_spawning: Floats | float = 0.0
    M_before_spawning: Floats | float = 0.0

    @cached_property
    def fecundity(self) -> Floats:
        """What each fish at the start of the year adds to SSB, without fishing."""
        return self.weight * self.maturity * np.exp(-self.M_before_spawning * self.M)

    @cached_property
    def fished_before_spawning(self) -> bool:
        """Whether a year's SSB depends on that year's F."""
        return bool(np.any(self.F_before_spawning * self.F))

    def spawning(self, multiplier: Any) -> Any:
        """As ``fecundity`` with fishing: by age, and then by multiplier if that matters."""
        if not self.fished_before_spawning:
            return self.fecundity
        before = np.multiply.outer(multiplier, self.F_before_spawning * self.F)
        return (self.fecundity * np.exp(-before)).T

    def survival(self, multiplier: Any) -> Any:
        """Survival over the year, by age and then by multiplier."""
        return np.exp(-self.M - np.multiply.outer(multiplier, self.F)).T

    def yields(self, multiplier: Any) -> Any:
        """Catch in weight for each fish at the start of the year, by age and then by multiplier."""
        F = np.multiply.outer(multiplier, self.F)
        return (caught_share(F, self.M, self.baranov) * self.catch_weight).T


class AssessedStock:
    """An assessment's tables as ``[age, year]`` arrays, and the future that the settings give it.

    Where the oldest ages are blank, the plus group has moved down. Those ages then hold no fish
    and repeat the plus group's values, so sums over all ages need no special case.
    """

    def __init__(
        self, tables: xr.Dataset, current: pd.DataFrame | None, s: RefpointsSettings
    ) -> None:
        self.source = str(tables.attrs["source"])
        self.ages, self.years = tables["age"].values, tables["year"].values
        self.baranov, self.plus_group = s.catch_equation == "baranov", s.plus_group is not False
        self.lag = int(self.ages[0])
        present = np.isfinite(tables["naa"].values)
        self.classes = present.sum(axis=0)
        self.numbers = np.nan_to_num(tables["naa"].values)
        rows = np.minimum(np.arange(len(self.ages))[:, None], self.classes - 1)
        self.past = {
            str(name): np.take_along_axis(table.values, rows, axis=0)
            for name, table in tables.data_vars.items()
        }
        self._has_catch_weight = "waa_catch" in self.past
        self.past.setdefault("waa_catch", self.past["waa"])
        for name in ("pf", "pm", "released"):
            self.past.setdefault(name, np.zeros_like(self.numbers))
        self.released = self.past["released"][0]
        before = self.past["pf"] * self.past["faa"] + self.past["pm"] * self.past["M"]
        spawners = self.numbers * np.exp(-before)
        self.ssb = (spawners * self.past["waa"] * self.past["maa"]).sum(axis=0)
        self.biomass = (self.numbers * self.past["waa"]).sum(axis=0)
        self.catch = self._past_catch(present)
        self.future, self.Fcurrent = self._future(current, s)

    def in_year(self, index: int, F: Floats | None = None) -> Biology:
        """A past year's biology, with its own F unless another is given."""
        count = self.classes[index]
        names = ("M", "waa", "waa_catch", "maa", "faa", "pf", "pm")
        M, waa, waa_catch, maa, own_F, pf, pm = (self.past[name][:, index] for name in names)
        if not self.plus_group:
            waa, waa_catch = (np.where(np.arange(len(M)) < count, w, 0) for w in (waa, waa_catch))
        if F is not None:
            own_F = F[np.minimum(np.arange(len(M)), min(len(F), count) - 1)]
        return Biology(
            self.ages, M, waa, waa_catch, maa, own_F, self.baranov, self.plus_group, pf, pm
        )

    def _past_catch(self, present: Any) -> Floats:
        caught = self.past.get("caa")
        if caught is None:
            caught = self.numbers * caught_share(self.past["faa"], self.past["M"], self.baranov)
        return np.asarray((caught * present * self.past["waa_catch"]).sum(axis=0))

    def _mean(self, name: str, span: tuple[int, int], setting: str) -> Floats:
        """Equation 16. Ages beyond today's plus group are first merged into it, by numbers."""
        first, last = span
        if first < self.years[0] or last > self.years[-1]:
            raise InputError(
                f"{self.source}: {setting} asks for {first}-{last}, but the tables cover "
                f"{self.years[0]}-{self.years[-1]}. Give years among those."
            )
        chosen, count = (self.years >= first) & (self.years <= last), self.classes[-1]
        values, older = self.past[name][:, chosen], self.numbers[count - 1 :, chosen]
        if self.plus_group and len(older) > 1:
            merged = values[count - 1]
            np.divide(
                (values[count - 1 :] * older).sum(0), older.sum(0), out=merged, where=older.any(0)
            )
        return np.asarray(values[:count].mean(axis=1))

    def _future(self, current: pd.DataFrame | None, s: RefpointsSettings) -> tuple[Biology, Floats]:
        given, ages = s.biology, self.ages[: self.classes[-1]]
        recent = (self.years[-_RECENT_YEARS:][0], self.years[-1])
        if current is not None and "first_year" in current:
            recent = (current.first_year.iloc[0], current.last_year.iloc[0])

        def vector(name: str, table: str, years: str, otherwise: Floats | None = None) -> Floats:
            if (values := getattr(given, name)) is not None:
                if len(values) != len(ages):
                    raise InputError(
                        f"{self.source}: refpoints.biology.{name} has {len(values)} values. Give "
                        f"{len(ages)}, for ages {ages[0]} to {ages[-1]}."
                    )
                return np.array(values, dtype=float)
            span = getattr(given, years)
            if span is None and current is not None and name in current:
                return np.array(current[name], dtype=float)
            if span is None and otherwise is not None:
                return otherwise
            return self._mean(table, span or recent, f"biology.{years}" if span else "current.csv")

        M, waa, maa = (vector(name, name, "years") for name in ("M", "waa", "maa"))
        listed = current is not None and "waa_catch" in current
        waa_catch = waa
        if self._has_catch_weight or listed or given.waa_catch is not None:
            if listed and given.years and not self._has_catch_weight and given.waa_catch is None:
                raise InputError(
                    f"{self.source}: current.csv has catch weights, but there is no table of them "
                    "to average over biology.years. Add waa_catch.csv, or give biology.waa_catch."
                )
            waa_catch = vector("waa_catch", "waa_catch", "years")
        Fcurrent = vector("Fcurrent", "faa", "Fcurrent_years")
        F = vector("Ffuture", "faa", "Ffuture_years", Fcurrent)
        for values, what, name in (
            (F * waa_catch, "caught", "Ffuture"),
            (waa * maa, "mature", "maa"),
        ):
            if not values.any():
                raise InputError(
                    f"{self.source}: no age with any weight is {what} in the future. Check the "
                    f"recent years, or give refpoints.biology.{name}."
                )
        pf, pm = (
            self._mean(
                name, given.years or recent, "biology.years" if given.years else "current.csv"
            )
            if self.past[name].any()
            else 0.0
            for name in ("pf", "pm")
        )
        future = Biology(ages, M, waa, waa_catch, maa, F, self.baranov, self.plus_group, pf, pm)
        return future, Fcurrent
