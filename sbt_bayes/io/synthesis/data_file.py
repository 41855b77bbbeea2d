"""Stock Synthesis's data file, section by section. What our model lacks is refused by name."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.limits import MAX_AGES, MAX_YEARS
from sbt_bayes.io.synthesis.text import Rows, SynthesisText

_MOST_FLEETS = 50
_FISHERY, _SURVEY = 1, 3
_LATER_SECTIONS = (
    "mean size at age",
    "environmental variables",
    "generalised size compositions",
    "tags",
    "morph compositions",
)


@dataclass
class FileFleet:
    """What the file says of one fleet."""

    name: str
    number: int
    is_fishery: bool
    catch_is_counted: bool
    index_units: int = 1
    index_error: int = 0
    tail_threshold: float = -1.0
    added_constant: float = 0.0
    pooled_bins: int = 0
    age_likelihood: int = 0
    least_size: float = 0.0


class DataFile(NamedTuple):
    """The parts that we fit. The tables have the file's own columns."""

    first_year: int
    last_year: int
    counts_females: bool
    oldest_age: int
    fleets: list[FileFleet]
    catch: Rows
    indices: Rows
    age_bins: Ints
    ageing: Floats
    """By definition: the mean, and the SD, of the reading of each age."""
    ages: Rows


def read_data_file(text: SynthesisText) -> DataFile:
    """The file's first data set. A ``data.ss_new`` goes on with expected and resampled ones."""
    first = text.integer("the first year", 0, 9999)
    last = text.integer("the last year", first + 1, first + MAX_YEARS)
    seasons = text.integer("the number of seasons", 1, 12)
    _lacks(text, seasons > 1, f"{seasons} seasons", "Add them up into one")
    _lacks(text, text.number("the months in a season") != 12, "a year that is not of 12 months")
    text.integer("the number of subseasons")
    month = text.number("the month of spawning")
    _lacks(
        text,
        abs(month - 1) > 0.01,
        f"spawning in month {month:g}",
        "Spawners are counted in January",
    )
    sexes = text.integer("the number of sexes", -1, 2)
    _lacks(text, abs(sexes) != 1, "two sexes", "Combine them")
    oldest = text.integer("the oldest age", 2, MAX_AGES)
    _lacks(text, text.integer("the number of areas", 1) > 1, "areas", "Combine them")
    count = text.integer("the number of fleets", 1, _MOST_FLEETS)
    fleets = [_fleet(text, number) for number in range(1, count + 1)]
    catch = text.table(5, "the catch")
    for fleet in fleets:
        number, units, error, _ = text.row(4, "the indices' units")
        if number != fleet.number:
            raise text.fault(
                f"the units of fleet {fleet.number} should be here. Give them in order."
            )
        fleet.index_units, fleet.index_error = int(units), int(error)
    indices = text.table(5, "the indices")
    _lacks(text, text.integer("the number of fleets with discards") > 0, "discards")
    _lacks(text, text.integer("the flag for mean weights") > 0, "mean body weights")
    _skip_lengths(text, count)
    bins, ageing, ages = _ages(text, fleets, oldest)
    for section in _LATER_SECTIONS:
        _lacks(text, text.integer(f"the flag for {section}") != 0, section)
    return DataFile(first, last, sexes == -1, oldest, fleets, catch, indices, bins, ageing, ages)


def _lacks(text: SynthesisText, is_in_file: bool, what: str, advice: str = "") -> None:
    if is_in_file:
        remedy = (
            f"{advice}, in a copy of the file" if advice else "Take that out of a copy of the file"
        )
        raise text.fault(f"has {what}, which this model lacks. {remedy}.")


def _fleet(text: SynthesisText, number: int) -> FileFleet:
    kind, timing, _, units, multiplier = text.numbers(5, f"the settings of fleet {number}")
    name = text.word(f"the name of fleet {number}")
    _lacks(text, kind not in (_FISHERY, _SURVEY), f"a bycatch or predator fleet, {name}")
    if kind == _FISHERY:
        _lacks(text, multiplier != 0, f"a catch multiplier for {name}")
        _lacks(text, timing != -1, f"samples of {name} at set times", "Give it the timing -1")
        if units not in (1, 2):
            raise text.fault(f"the catch unit of {name} is {units:g}. Give 1 or 2.")
    return FileFleet(name, number, kind == _FISHERY, kind == _FISHERY and units == 2)


def _skip_lengths(text: SynthesisText, fleets: int) -> None:
    method = text.integer("the method of length bins", 1, 3)
    if method > 1:
        text.numbers(3 if method == 2 else text.integer("the number of length bins", 1), "the bins")
    if not (flag := text.integer("the flag for length data", 0, 2)):
        return
    _lacks(text, flag == 2, "the newer layout of length controls", "Set the flag to 0 or 1")
    for _ in range(fleets):
        text.row(7, "the length controls")
    bins = text.integer("the number of length bins", 1)
    text.numbers(bins, "the length bins")
    lengths = text.table(6 + bins, "the lengths")
    text.refuse(
        lengths,
        (lengths.values[:, 0] > 0) & (lengths.values[:, 2] > 0),
        "has length compositions, which need the growth of the control file, and that is not read. "
        "Give the data as a folder of tables, with mean_length.csv, or make their fleets negative.",
    )


def _ages(text: SynthesisText, fleets: list[FileFleet], oldest: int) -> tuple[Ints, Floats, Rows]:
    count = text.integer("the number of age bins", -MAX_AGES, MAX_AGES + 1)
    _lacks(text, count < 0, "the newer layout of age controls", "Use the older")
    if not count:
        return (
            np.empty(0, int),
            np.empty((0, 2, oldest + 1)),
            Rows(np.empty((0, 9)), np.empty(0, int)),
        )
    bins = text.numbers(count, "the age bins")
    uneven = (bins != bins[0].round() + np.arange(count)).any() or bins[0] < 0 or bins[-1] > oldest
    _lacks(text, uneven or count < 2, "age bins that are not single ages", "Give one for each age")
    definitions = text.integer("the number of ageing definitions", 1)
    ageing = np.array([text.row(oldest + 1, "ageing error") for _ in range(2 * definitions)])
    for fleet in fleets:
        tail, constant, _, pooled, likelihood, _, least = text.row(7, "the age controls")
        fleet.tail_threshold, fleet.added_constant, fleet.least_size = tail, constant, least
        fleet.pooled_bins, fleet.age_likelihood = int(pooled), int(likelihood)
    text.integer("the code of the length bounds")
    return bins.astype(int), ageing.reshape(definitions, 2, -1), text.table(9 + count, "the ages")
