"""A procedure to tune: the setting to solve for, its range, and its other numeric settings."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pydantic import BaseModel

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.settings import merged
from sbt_bayes.core.user_code import UserFunction
from sbt_bayes.evaluation.review_settings import SearchRange, TuneSettings
from sbt_bayes.procedures.cape_town import CapeTown
from sbt_bayes.procedures.catalogue import Catalogue, Procedure
from sbt_bayes.procedures.settings import MonitoringDesign

# For each rule, the first is tuned by default. The others are tried in turn if it lacks the reach.
_USUAL: dict[str | None, dict[str, tuple[float, float]]] = {
    "constant": {"tac": (0, 100_000)},
    "cpue-slope": {"k": (0, 3), "weight": (0, 1), "omega": (0, 1)},
    "refit": {"share_of_msy": (0.2, 1.5)},
    "cape-town": {
        "w1_cpue": (0, 5),
        "w2_cpue": (0, 5),
        "n_low": (1e5, 2.6e6),
        "k2_ck": (0, 25),
        "k1_ck": (0, 25),
        "lambda_min": (-0.2, 0.2),
        "i_high": (0.45, 5),
    },
}
_TIMING = {"interval": (1, 10), "lag": (0, 5)}
_SPAN, _HALVINGS = 5, 20


class _Number(NamedTuple):
    value: float | None
    whole: bool


@dataclass(frozen=True)
class Candidate:
    """One setting of a procedure. ``held`` are other settings, at values of their own."""

    catalogue: Catalogue
    name: str
    parameter: str
    lower: float
    upper: float
    whole: bool = False
    of_timing: bool = False  # its interval or lag, and not a parameter of its rule
    held: Mapping[str, float] = field(default_factory=dict)
    monitoring: MonitoringDesign | None = None  # in place of the procedure's

    def at(self, value: float) -> Procedure:
        """The procedure with the setting at this value."""
        value = round(value) if self.whole else float(value)
        tuned = {} if self.of_timing else {self.parameter: value}
        changes: dict[str, object] = {}
        for key, number in {**self.held, **tuned}.items():
            *tables, last = key.split(".")
            nested: dict[str, object] = {last: number}
            for table in reversed(tables):
                nested = {table: nested}
            changes = merged(changes, nested)
        procedure = self.catalogue.make(self.name, changes)
        procedure = replace(procedure, monitoring=self.monitoring or procedure.monitoring)
        if not self.of_timing:
            return procedure
        if self.parameter == "lag":
            return replace(procedure, lag=int(value))
        return replace(procedure, interval=int(value))

    def others(self) -> Iterator["Candidate"]:
        """The settings that might have more reach, over their default ranges."""
        usual = _USUAL.get(self.catalogue.settings_of(self.name).rule)
        for parameter in usual or _numbers(self.catalogue, self.name):
            try:
                yield candidate(self.catalogue, self.name, SearchRange(parameter=parameter))
            except InputError:
                continue


def candidates(catalogue: Catalogue, names: Sequence[str], s: TuneSettings) -> list[Candidate]:
    """Each procedure, with its own entry of ``tune.procedures`` where that says anything."""
    shared = {"parameter": s.parameter, "lower": s.lower, "upper": s.upper}
    ranges = [s.procedures.get(name, SearchRange()).model_dump() for name in names]
    # Flags arrive among the shared values, and with one procedure they take precedence.
    if len(names) == 1:
        other = s.parameter not in (None, ranges[0]["parameter"])
        chosen = [merged({} if other else ranges[0], shared)]
    else:
        if s.parameter and all(entry["parameter"] for entry in ranges):
            raise InputError(
                f"The parameter '{s.parameter}' would tune nothing, as each procedure has another "
                "under [tune.procedures]. Remove one or the other."
            )
        chosen = [entry if entry["parameter"] else merged(shared, entry) for entry in ranges]
    return [
        candidate(catalogue, x, SearchRange(**entry))
        for x, entry in zip(names, chosen, strict=True)
    ]


def candidate(catalogue: Catalogue, name: str, s: SearchRange) -> Candidate:
    """The setting to solve for, with its least and greatest value."""
    usual, numbers = _USUAL.get(catalogue.settings_of(name).rule, {}), _numbers(catalogue, name)
    parameter = s.parameter or next(iter(usual), None)
    if parameter is None:
        listed = f" Its parameters: {', '.join(numbers)}." if numbers else ""
        raise InputError(f"To tune '{name}', give --parameter, --lower and --upper.{listed}")
    of_timing = parameter in _TIMING and parameter not in numbers
    value, whole = (
        _Number(None, True) if of_timing else numbers.get(parameter, _Number(None, False))
    )
    found = Candidate(catalogue, name, parameter, 0, 0, whole, of_timing)
    ends = _TIMING[parameter] if of_timing else usual.get(parameter)
    if ends is None and value:
        ends = min(value / _SPAN, value * _SPAN), max(value / _SPAN, value * _SPAN)
    lower, upper = (
        _allowed(found, ends[side], value) if given is None and ends else given
        for side, given in enumerate((s.lower, s.upper))
    )
    if lower is None or upper is None:
        found.at(lower or upper or 1)  # An unknown parameter is refused as such.
        raise InputError(f"To tune {parameter} of '{name}', give --lower and --upper.")
    if whole:
        lower, upper = round(lower), round(upper)
    if lower >= upper:
        raise InputError(f"--lower is {lower:g} and --upper is {upper:g}. Give a wider range.")
    if of_timing and lower < (least := _TIMING[parameter][0]):
        raise InputError(f"--lower is {lower:g}. Give {least} or more for the {parameter}.")
    return replace(found, lower=float(lower), upper=float(upper))


def _allowed(found: Candidate, end: float, value: float | None) -> float:
    """An end of a default range, moved toward the value that is set until the rule accepts it."""
    for _ in range(_HALVINGS if value is not None else 0):
        try:
            found.at(end)
            break
        except InputError:
            end = (end + (value or 0)) / 2
    return end


def _numbers(catalogue: Catalogue, name: str) -> dict[str, _Number]:
    """A procedure's numeric parameters. One is whole only if it is declared as ``int``."""
    given = catalogue.settings_of(name).parameters
    numbers = {
        key: _Number(_numeric(x), False) for key, x in given.items() if _numeric(x) is not None
    }
    rule = catalogue.rule(name)
    if isinstance(rule, CapeTown):
        return dict(_fields(rule.settings))
    function = rule.load() if isinstance(rule, UserFunction) else rule
    for key, each in list(inspect.signature(function).parameters.items())[1:]:
        value = given.get(key, each.default)
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            numbers[key] = _Number(_numeric(value), each.annotation in (int, "int"))
    return numbers


def _numeric(value: object) -> float | None:
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def _fields(settings: BaseModel, prefix: str = "") -> Iterator[tuple[str, _Number]]:
    for key, value in settings:
        if isinstance(value, BaseModel):
            yield from _fields(value, f"{prefix}{key}.")
        elif type(value) in (int, float):
            whole = type(settings).model_fields[key].annotation is int
            yield prefix + key, _Number(value, whole)
