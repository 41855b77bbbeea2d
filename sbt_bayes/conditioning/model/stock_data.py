"""From the inputs and the settings to the arrays that drive the population."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.catches import sliced_numbers, total_catch
from sbt_bayes.conditioning.model.declarations import Declarations
from sbt_bayes.conditioning.model.fleet_settings import FECUNDITY, STOCK
from sbt_bayes.conditioning.model.kernels.reproduction import phi_series
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.processes.free_selectivity import Blocks
from sbt_bayes.conditioning.processes.mortality import (
    MortalityData,
    declare_mortality,
    with_yearly_effects,
)
from sbt_bayes.conditioning.processes.recruitment import RecruitmentData, declare_recruitment
from sbt_bayes.conditioning.processes.selectivity import SelectivityData, declare_selectivity
from sbt_bayes.conditioning.processes.start import StartData, declare_start
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.errors import InputError, MissingData, suggestion
from sbt_bayes.core.limits import MAX_YEARS
from sbt_bayes.core.vectors import Lanes
from sbt_bayes.stock.ccsbt import REMOVED_DIRECTLY
from sbt_bayes.stock.fleets import Fleets, LengthWeight
from sbt_bayes.stock.growth import Growth, default_sd_length, weight_at_age


class StockData(NamedTuple):
    """What drives the population. A part that the settings leave out is None."""

    age_classes: Lanes
    """0 to the plus group. The kernels are compiled for their number."""
    is_baranov: bool
    catch: Tensor
    """What is taken through selectivity, by year and fishery, in each one's unit."""
    removed: Tensor
    """Fish that are taken directly, by year and age."""
    weight: Tensor
    """What a fish adds to the catch, by year, fishery and age: its tonnes, or 1."""
    season: Tensor
    fishery_curve: Tensor
    """The row of selectivity, by year and fishery."""
    phi_series: Tensor | None
    phi_pattern: Tensor | None
    mature_weight: Tensor | None
    mortality: MortalityData
    recruitment: RecruitmentData
    selectivity: SelectivityData
    start: StartData


@dataclass(frozen=True)
class Description:
    """What is known of a stock before it is fitted. Weights are tonnes a fish."""

    years: Ints
    fleets: Fleets
    blocks: Blocks
    growth: Growth | None
    catch: Floats
    fleet_weight: Floats
    """By year, fleet and age, at each fleet's time of year."""
    stock_weight: Floats
    mature_weight: Floats | None
    """These two are by year and age, at the start of the year, and run to that after the last."""

    def needed_growth(self, what: str) -> Growth:
        """Length at age, for a part of the model that cannot do without."""
        return _needed(self.growth, what)


def describe_stock(
    declared: Declarations, inputs: xr.DataTree, settings: ModelSettings, follows_tro: bool
) -> tuple[Description, StockData]:
    """Lay out the population, and declare the parameters of its processes."""
    years, ages = _model_years(inputs, settings), np.arange(settings.plus_group + 1)
    declared.coords |= {"year": years, "age": ages}
    fleets, growth = settings.all_fleets, _growth(inputs, years, ages)
    fisheries, catch = len(fleets.fisheries), total_catch(inputs, settings, years)
    if not catch.any():
        raise InputError(f"{inputs['catch'].attrs['file']}: no catch to {years[-1]}. Give some.")

    for name in ("B0", "steepness", "sigma_R", *["rho"] * (settings.recruitment_prior == "ar1")):
        declared.add_parameter(name, getattr(settings.parameters, name))
    mortality = declare_mortality(declared, settings, growth.mean[0, 0] if growth else None)
    series = pattern = None
    if settings.spawning == "tro" or follows_tro:
        declared.add_parameter("psi", settings.parameters.psi)
        _needed(growth, "Reproductive output")
    elif settings.is_tuna:
        declared.fixed["psi"] = settings.parameters.psi.centre
    if growth and "psi" in (*declared.fixed, *declared.priors):
        series, pattern = phi_series(growth, settings.biology.maturity_lengths)
    first_fished = int(years[catch.any(axis=1)][0])
    selectivity, blocks = declare_selectivity(declared, settings, first_fished, growth)
    recruitment = declare_recruitment(declared, settings, inputs)
    if recruitment.fixed_classes:
        declared.coords["year_class"] = years[: recruitment.fixed_classes[0]]

    weigh = _Scales(inputs, growth, years, ages)
    weight = np.stack([weigh(fleet.weights, fleet.season)[:-1] for fleet in fleets], axis=1)
    stock_weight = weigh(fleets.stock_weights, 0)
    mature_weight = _mature_weight(settings, stock_weight, weigh)
    declared.notices += weigh.unused_rows(fleets)
    selected, removed = catch.copy(), np.zeros((len(years), len(ages)))
    if settings.direct_LL4:
        sliced, lengths = fleets.index(REMOVED_DIRECTLY), _needed(growth, "direct_LL4").mean[:, 0]
        fleet = fleets[REMOVED_DIRECTLY]
        removed[:] = sliced_numbers(
            inputs, fleet, years, catch[:, sliced], lengths, weight[:, sliced]
        )
        selected[:, sliced] = 0
    stock = StockData(
        age_classes=tuple(range(len(ages))),
        is_baranov=settings.catch_equation == "baranov",
        catch=selected,
        removed=removed,
        weight=np.where(fleets.counted_in_numbers[:, None], 1.0, weight[:, :fisheries]),
        season=fleets.fishery_seasons,
        fishery_curve=blocks.curve[:, :fisheries],
        phi_series=series,
        phi_pattern=pattern,
        mature_weight=None if mature_weight is None else mature_weight[:-1],
        mortality=with_yearly_effects(mortality, declared, settings, inputs),
        recruitment=recruitment,
        selectivity=selectivity,
        start=declare_start(declared, settings, catch, blocks.curve),
    )
    weights = weight, stock_weight, mature_weight
    return Description(years, fleets, blocks, growth, catch, *weights), stock


class _Scales:
    """Weighs fish by year and age, to the year after the last. Each answer is kept."""

    def __init__(self, inputs: xr.DataTree, growth: Growth | None, years: Ints, ages: Ints) -> None:
        self.inputs, self.growth, self.ages = inputs, growth, ages
        self.years = np.append(years, years[-1] + 1)
        self._weighed: dict[tuple[LengthWeight | str, int], Floats] = {}

    def __call__(self, how: LengthWeight | str, season: int) -> Floats:
        if (how, season) not in self._weighed:
            weights = self._from_table(how) if isinstance(how, str) else self._grown(how, season)
            self._weighed[how, season] = weights
        return self._weighed[how, season]

    def unused_rows(self, fleets: Fleets) -> list[str]:
        """A notice for each fleet whose rows of the table nothing has asked for."""
        if "weights" not in self.inputs:
            return []
        table, used = self.inputs["weights"], {str(how).lower() for how, _ in self._weighed}
        file, known = table.attrs["file"], [STOCK, FECUNDITY, *map(str.lower, fleets.names)]
        unused = [name for name in map(str, table["weighed"].data) if name not in used]
        for name in (name for name in unused if name not in known):
            raise InputError(f"{file}: '{name}' is not a fleet. {suggestion(name, known)}")
        return [
            f"{file}: the rows of '{name}' are not used. To use them, set its weights, or for "
            "fecundity condition.spawning, to 'table'."
            for name in unused
        ]

    def _grown(self, relation: LengthWeight, season: int) -> Floats:
        growth = _needed(self.growth, "Weight from length")
        weights = weight_at_age(relation, growth.mean[:, season], growth.sd[:, season])
        return np.vstack([weights, weights[-1]])

    def _from_table(self, rows: str) -> Floats:
        if "weights" not in self.inputs:
            raise MissingData(
                f"The data folder has no weight_at_age.csv. Add it, with rows for '{rows}', or "
                "give weights = {a = ..., b = ...} and mean_length.csv."
            )
        table = self.inputs["weights"].to_dataset()
        file, known = table.attrs["file"], [str(name).lower() for name in table.weighed.values]
        if rows.lower() not in known:
            raise InputError(f"{file}: has no row whose Fleet is '{rows}'. Add one or more.")
        if self.ages[-1] > table.age.max():
            raise InputError(
                f"{file}: its ages end at {int(table.age.max())}. Set condition.plus_group to "
                f"that, or add ages up to {self.ages[-1]}."
            )
        kg = table.kg.isel(weighed=known.index(rows.lower())).to_pandas().dropna()
        # A row holds until the next one, and the first also serves earlier years.
        held = np.maximum(np.searchsorted(kg.index, self.years, side="right") - 1, 0)
        return np.asarray(kg.reindex(columns=self.ages, fill_value=0.0).to_numpy()[held] / 1000)


def _mature_weight(settings: ModelSettings, stock_weight: Floats, weigh: _Scales) -> Floats | None:
    if settings.spawning == "tro":
        return None
    if settings.spawning == "table":
        mature = weigh(FECUNDITY, 0)
        if mature[:, 0].any() or not mature.any(axis=1).all():
            raise InputError(
                "The table of weights: fecundity must be 0 at age 0, and above 0 at some age of "
                "every year. Correct it."
            )
    elif settings.biology.maturity:
        mature = stock_weight * settings.biology.maturity
    elif settings.maturity_age:
        mature = stock_weight * (weigh.ages >= settings.maturity_age)
    else:
        raise InputError(
            "condition: nothing says which fish are mature. Give biology.maturity or maturity_age, "
            "or spawning = 'table'."
        )
    return mature * settings.biology.female_share


def _needed(growth: Growth | None, what: str) -> Growth:
    if growth is None:
        raise MissingData(f"{what} needs length at age. Add mean_length.csv to the data folder.")
    return growth


def _growth(inputs: xr.DataTree, years: Ints, ages: Ints) -> Growth | None:
    if "growth" not in inputs:
        return None
    growth = inputs["growth"].to_dataset()
    file, grown = growth.attrs["file"], growth["year"].data
    if years[0] < grown[0] or years[-1] > grown[-1]:
        raise InputError(
            f"{file}: year {years[0] if years[0] < grown[0] else grown[-1] + 1} is "
            f"missing. Add both seasons for every year from {years[0]} to {years[-1]}."
        )
    if ages[-1] >= growth.sizes["age"]:
        raise InputError(
            f"{file}: age {growth.sizes['age']} is missing. Add ages up to {ages[-1]}, or lower "
            "condition.plus_group."
        )
    growth = growth.sel(year=years, age=ages)
    mean = growth.mean_length.values
    sd = growth.sd_length.values if "sd_length" in growth else default_sd_length(mean)
    return Growth(mean, np.array(np.broadcast_to(sd, mean.shape)))


def _model_years(inputs: xr.DataTree, settings: ModelSettings) -> Ints:
    file, caught = inputs["catch"].attrs["file"], inputs["catch"]["year"].data
    first = min(inputs["growth"]["year"].data[0], caught[0]) if "growth" in inputs else caught[0]
    first = first if settings.first_year is None else settings.first_year
    last = caught[-1] if settings.last_year is None else settings.last_year
    if not caught[0] < last <= caught[-1]:
        raise InputError(
            f"{file}: the catch runs from {caught[0]} to {caught[-1]}, so the last "
            f"year cannot be {last}. Give a --last-year after the first and within the file."
        )
    if first > caught[0]:
        raise InputError(
            f"condition.first_year is {first}, but {file} starts in {caught[0]}. "
            "Every catch must be taken, so give that year or an earlier one."
        )
    if last - first >= MAX_YEARS:
        raise InputError(
            f"condition.first_year is {first}, so the model would have {last - first + 1:,} years. "
            f"At most {MAX_YEARS} are allowed. Give a later year."
        )
    return np.arange(first, last + 1)
