"""From a procedure's settings to something that can be asked for a TAC."""

import inspect
import math
import shutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.settings import merged, validate
from sbt_bayes.core.user_code import UserFunction, describe, find_function
from sbt_bayes.core.user_files import named_files
from sbt_bayes.procedures import simple
from sbt_bayes.procedures.cape_town import CapeTown
from sbt_bayes.procedures.monitoring import (
    ASSESSMENT,
    TABLES_OF_KIND,
    Advice,
    Monitoring,
    ProcedureError,
)
from sbt_bayes.procedures.outside import OutsideProgram
from sbt_bayes.procedures.refit import refit
from sbt_bayes.procedures.settings import CapeTownSettings, MonitoringDesign, ProcedureSettings

_SIMPLE: dict[str, Callable[..., float | Advice]] = {
    "zero": simple.zero,
    "constant": simple.constant,
    "cpue-slope": simple.cpue_slope,
    "refit": refit,
}
_DATA = {
    "zero": (),
    "constant": (),
    "cpue-slope": ("cpue",),
    "cape-town": ("cpue", "gene_tags", "close_kin"),
    "refit": (ASSESSMENT,),
}
BUILT_IN = tuple(_DATA)
_WITHOUT_DATA: dict[str | None, str] = {
    "cape-town": " To see what a series is worth, set its gains to 0 in 'parameters', as with "
    "w1_cpue and w2_cpue."
}


@dataclass(frozen=True)
class Decision:
    """A checked TAC, with each fishery's share if the procedure chose them."""

    tac: float
    shares: Floats | None
    events: tuple[str, ...]
    terms: Mapping[str, float] = field(default_factory=dict)
    later_tacs: tuple[float, ...] = ()

    @classmethod
    def checked(cls, advice: Advice, fleets: tuple[str, ...]) -> "Decision":
        """A procedure's advice, or a ``ProcedureError`` if it cannot be followed."""
        events = (advice.events,) if isinstance(advice.events, str) else tuple(advice.events)
        later = tuple(_tonnes(tac, "a later year's TAC") for tac in advice.later_tacs)
        if not hasattr(advice.tac, "items"):
            return cls(_tonnes(advice.tac, "the TAC"), None, events, advice.terms, later)
        quotas = np.zeros(len(fleets))
        for fleet, value in advice.tac.items():
            if fleet not in fleets:
                remedy = suggestion(str(fleet), fleets)
                raise ProcedureError(f"it gave a quota to '{fleet}', not a fishery. {remedy}")
            quotas[fleets.index(fleet)] = _tonnes(value, f"the quota of {fleet}")
        total = float(quotas.sum())
        return cls(total, quotas / total if total else None, events, advice.terms, later)


@dataclass(frozen=True)
class Procedure:
    """A named rule with its parameters, ready to run in any worker."""

    name: str
    rule: Callable[..., Any]
    parameters: Mapping[str, object]
    data: tuple[str, ...]
    interval: int | None = None
    lag: int | None = None
    sources: tuple[Path, ...] = ()
    phase_in: bool = False
    monitoring: MonitoringDesign = field(default_factory=MonitoringDesign)
    # What the Cape Town Procedure's public functions need, if a user's rule calls them.
    cape_town: tuple[CapeTownSettings, Callable[[float], Floats]] | None = None

    @property
    def closes_at_once(self) -> bool:
        """``zero`` is a yardstick, so it does not wait for a decision to take effect."""
        return self.rule is _SIMPLE["zero"]

    @property
    def quick(self) -> bool:
        """Whether it is one of the 2002 report's rules, which take almost no time."""
        return self.rule in (simple.zero, simple.constant, simple.cpue_slope, simple.stepped)

    @property
    def built_in(self) -> bool:
        """Whether it is one of this package's rules that spend their time in compiled code."""
        return self.quick or isinstance(self.rule, CapeTown)

    def decide(self, data: Monitoring) -> Decision:
        """Run the rule. Whatever goes wrong is raised as a ``ProcedureError``."""
        try:
            answer = self.rule(data, **self.parameters)
        except (ProcedureError, InputError) as error:
            raise ProcedureError(str(error)) from None
        except (Exception, SystemExit) as error:
            raise ProcedureError(f"it raised {describe(error)} Mend the procedure.") from error
        advice = answer if isinstance(answer, Advice) else Advice(answer)
        _check_terms(advice.terms)
        return Decision.checked(advice, data.fleets)


@dataclass(frozen=True)
class Catalogue:
    """What is needed to make procedures."""

    defined: Mapping[str, ProcedureSettings]
    functions: Mapping[str, Callable[..., Any]]
    cape_town: CapeTownSettings
    reproductive_output: Callable[[float], Floats]  # at age, for a given psi
    folder: Path  # where the settings' relative paths start

    def settings_of(self, name: str) -> ProcedureSettings:
        """The settings of a procedure that is defined, built in, or named as ``module:name``."""
        if name in self.defined:
            return self.defined[name]
        if name in BUILT_IN or name in self.functions or ":" in name:
            return ProcedureSettings(rule=name)
        raise InputError(
            f"'{name}' is not a procedure. {suggestion(name, [*BUILT_IN, *self.defined])} "
            "Name a Python function of your own as module:name."
        )

    def make(self, name: str, changes: Mapping[str, object] | None = None) -> Procedure:
        """A procedure by name, with any changes to its parameters."""
        s, rule = self.settings_of(name), self.rule(name, changes)
        parameters = {} if isinstance(rule, CapeTown) else merged(s.parameters, changes or {})
        needed = _DATA.get(s.rule or "", ())
        data = s.data if s.data is not None else _DATA.get(s.rule or "", tuple(TABLES_OF_KIND))
        if lacking := [kind for kind in needed if kind not in data]:
            raise InputError(
                f"Procedure '{name}': 'data' leaves out {', '.join(lacking)}, which the rule "
                f"'{s.rule}' cannot run without. Remove 'data'.{_WITHOUT_DATA.get(s.rule, '')}"
            )
        sources: tuple[Path, ...] = ()
        if isinstance(rule, OutsideProgram):
            sources = (*rule.files, *_files_of_program(rule))
        elif isinstance(rule, UserFunction):
            sources = rule.files
        _check_parameters(name, rule.load() if isinstance(rule, UserFunction) else rule, parameters)
        kinds = tuple(dict.fromkeys((*needed, *data)))
        return Procedure(
            name,
            rule,
            parameters,
            kinds,
            s.interval,
            s.lag,
            sources,
            s.phase_in,
            s.monitoring,
            (self.cape_town, self.reproductive_output),
        )

    def rule(self, name: str, changes: Mapping[str, object] | None = None) -> Callable[..., Any]:
        """What a procedure calls. Only the Cape Town rule holds its parameters itself."""
        s = self.settings_of(name)
        if s.rule is None:
            return self._program(name, s)
        if s.rule in self.functions:
            return self.functions[s.rule]
        if s.rule == "cape-town":
            values = merged(self.cape_town.model_dump(), merged(s.parameters, changes or {}))
            chosen = validate(CapeTownSettings, values, f"Procedure '{name}'", "parameters")
            return CapeTown(chosen, self.reproductive_output(chosen.adult_model.psi))
        if s.rule in _SIMPLE:
            return _SIMPLE[s.rule]
        if ":" in s.rule:
            folders = [self.folder, Path.cwd()]
            texts = [value for value in s.parameters.values() if isinstance(value, str)]
            read = [*self._listed_files(name, s), *named_files((), texts, folders)]
            return find_function(s.rule, folders).reading(read)
        raise InputError(
            f"Procedure '{name}': '{s.rule}' is not a rule. {suggestion(s.rule, BUILT_IN)}"
        )

    def _program(self, name: str, s: ProcedureSettings) -> OutsideProgram:
        # The program runs elsewhere, so words that name a file are made absolute.
        folder = self.folder.absolute()
        program, *words = s.program or []
        if program == "python":
            found: str | None = sys.executable
        else:
            found = shutil.which(str(folder / program)) or shutil.which(program)
        if not found:
            raise InputError(
                f"Procedure '{name}': the program '{program}' was not found, or cannot be run. "
                'Give it and each argument as separate items, as in ["Rscript", "rule.R"].'
            )
        files = self._listed_files(name, s)
        words = [str(folder / word) if _is_file(folder / word) else word for word in words]
        command = (str(Path(found).absolute()), *words)
        return OutsideProgram(command, files, s.time_limit, tuple(s.accepted_statuses))

    def _listed_files(self, name: str, s: ProcedureSettings) -> tuple[Path, ...]:
        files = tuple(self.folder.absolute() / file for file in s.files)
        for path in files:
            if not _is_file(path):
                raise InputError(f"Procedure '{name}': there is no file {path}. Mend 'files'.")
        return files


def _files_of_program(program: OutsideProgram) -> list[Path]:
    """Those in its command, and whatever a Python script among them imports or names."""
    files = [Path(word) for word in program.command if _is_file(Path(word))]
    scripts = [path for path in files if path.suffix == ".py"]
    return [*files, *(x for path in scripts for x in find_function(f"{path}:_", [Path()]).files)]


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # an argument may be too long to be a name
        return False


def _check_parameters(
    name: str, rule: Callable[..., Any], parameters: Mapping[str, object]
) -> None:
    signature = inspect.signature(rule)
    try:
        signature.bind(None, **parameters)
    except TypeError as error:
        takes = ", ".join(list(signature.parameters)[1:]) or "none"
        raise InputError(
            f"Procedure '{name}': {error}. It must take the monitoring data first. "
            f"Its parameters, which are set in its 'parameters' table: {takes}."
        ) from None


def _check_terms(terms: object) -> None:
    if not isinstance(terms, Mapping):
        raise ProcedureError(f"its terms are {terms!r:.60}. Give a dict of name and number.")
    for name, value in terms.items():
        if not (isinstance(name, str) and isinstance(value, Real | np.bool_)):
            raise ProcedureError(f"its term {name!r} is {value!r:.60}. Give a name and a number.")


def _tonnes(value: object, what: str) -> float:
    if type(value) is float and 0 <= value < math.inf:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ProcedureError(f"{what} is {value!r:.60}, not a number. Give tonnes, zero or more.")
    if value < 0:
        raise ProcedureError(f"{what} is negative ({float(value):g}). Give tonnes, zero or more.")
    return float(value)
