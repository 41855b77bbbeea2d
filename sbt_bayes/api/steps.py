"""The steps of a study: what each reads, how that is checked, and how the step is called.

Each check imports its own job, so that a study loads only the libraries that it uses.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from sbt_bayes.api.config import Config, config_path, load_settings, section_model
from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.settings import Settings
from sbt_bayes.io.stored.results import open_result

StepName = Literal[
    "cpue", "condition", "grid", "sensitivities", "diagnose", "project", "tune", "metarule", "tac",
    "designs", "review", "recruitment", "refpoints", "forecast",
]  # fmt: skip


class StudySettings(Settings):
    """What a study runs, and on which inputs. Each step's own settings are in its own table."""

    title: str = "Southern bluefin tuna"
    """The report's heading."""
    steps: list[StepName] = Field(min_length=1)
    """The steps. They run in the order of their dependence, whatever their order here."""
    logbooks: str | None = None
    """The file of longline sets, for ``cpue``."""
    data: str | None = None
    """The folder in CCSBT's layout, for ``condition``, ``grid``, ``metarule`` and ``tac``."""
    stock: str | None = None
    """The folder in FRA's layout, for ``recruitment``, ``refpoints`` and ``forecast``."""
    use_index: bool = True
    """Whether the index from ``cpue`` takes the place of the data folder's CPUE."""
    fit: Literal["condition", "grid"] = "condition"
    """The step whose fit ``diagnose`` and the steps that project take."""
    project_sensitivities: list[str] = []
    """Runs of the step ``sensitivities`` that ``project`` takes as further scenarios."""
    tune_procedure: str | None = None
    """The procedure for ``tune`` and ``designs``, if ``[project]`` names several."""
    tested: str | None = None
    """For ``metarule`` and ``review``: the folder of the projection that tested the procedure."""
    tac_year: int | None = Field(None, ge=1000, le=9999)
    """For ``tac``: the year of the decision."""
    current_tac: PositiveFloat | None = None
    """For ``tac``: the TAC in force, in tonnes. Projections start from ``project.tac``."""

    @model_validator(mode="after")
    def _steps_have_their_inputs(self) -> Self:
        lacking = [
            f"'{name}' needs " + (f"the step '{self.fit}'" if need == "fit" else f"study.{need}")
            for name in self.steps
            for need in STEPS[name].needs
            if (self.fit not in self.steps if need == "fit" else getattr(self, need) is None)
        ]
        if self.project_sensitivities and not {"sensitivities", "project"} <= set(self.steps):
            lacking.append("project_sensitivities needs the steps 'sensitivities' and 'project'")
        if lacking:
            raise ValueError(f"{'; '.join(lacking)}. Add what is needed, or remove the step.")
        return self

    def before(self, name: str) -> list[str]:
        """The steps whose results a step rests on, the nearest last."""
        if name == "project" and self.project_sensitivities:
            return ["sensitivities", *self.before(self.fit), self.fit]
        if "fit" in STEPS[name].needs:
            return [*self.before(self.fit), self.fit]
        indexed = "data" in STEPS[name].needs and self.use_index and "cpue" in self.steps
        return ["cpue"] if indexed else []


@dataclass(frozen=True)
class Study:
    """A study's settings, where they came from, and the folder for its results."""

    settings: StudySettings
    config: Config
    out: Path
    account: Account = field(default_factory=Account)
    """What the checks of its steps have read."""

    def path(self, name: str) -> Path:
        """One of the inputs that ``[study]`` names."""
        return config_path(self.config, getattr(self.settings, name))

    def table(self, name: str) -> Any:
        """One checked table of the settings."""
        return load_settings(self.config, name, section_model(name))

    def inputs(self, step: str) -> list[Path]:
        """The step's arguments that have no name: its files and folders."""
        return [
            self.out / self.settings.fit if need == "fit" else self.path(need)
            for need in STEPS[step].needs
            if need not in STEPS[step].arguments.values()
        ]


@dataclass(frozen=True)
class Step:
    """``check`` refuses bad input. It returns the user's files that the step will read, and the
    hashes of what its extensions bring."""

    needs: tuple[str, ...]
    tables: tuple[str, ...]
    check: Callable[[Study], Sequence[Path | str]]
    arguments: dict[str, str] = field(default_factory=dict)  # each from a setting of [study]


def _logbooks(study: Study) -> list[Path]:
    from sbt_bayes.api.cpue import check_logbooks

    account, paths = check_logbooks(study.path("logbooks"), study.config)
    _take(study, account)
    return paths


def _conditioning(study: Study) -> list[Path | str]:
    from sbt_bayes.api.assessment.inputs import check_data

    account, hashes = check_data(study.path("data"), study.config)
    _take(study, account)
    return [study.path("data"), *_named(study, study.table("condition").cpue_file), *hashes]


def _grid(study: Study) -> list[Path | str]:
    from sbt_bayes.api.assessment.inputs import read_cpue

    axes = [axis for axis in study.table("grid").axes if axis.setting == "cpue_file"]
    indices = _named(study, *(str(name) for axis in axes for name in axis.values))
    for path in indices:
        _take(study, Account.kept_in(read_cpue(path, study.table("read")).attrs))
    return [*_conditioning(study), *indices]


def _sensitivities(study: Study) -> list[Path | str]:
    runs = study.table("sensitivities").runs.values()
    return [*_conditioning(study), *_named(study, *(run.get("cpue_file") for run in runs))]


def _procedures(study: Study, only: str | None = None) -> list[Path]:
    from sbt_bayes.api.advice.experiments import project_settings, user_statistics
    from sbt_bayes.core.user_code import UserFunction
    from sbt_bayes.evaluation.closed_loop.design import chosen_scenarios

    s, _ = project_settings(study.config, only)
    catalogue = _catalogue(study)
    sources = {path for name in s.procedure for path in catalogue.make(name).sources}
    # A module that is imported by a computed name is not among the sources.
    beside = {x for path in sources if path.suffix == ".py" for x in path.parent.glob("*.py")}
    fits = _named(study, *(scenario.fit for scenario in chosen_scenarios(s).values()))
    functions = (statistic.function for statistic in user_statistics(study.config, s))
    read = [path for x in functions if isinstance(x, UserFunction) for path in x.files]
    return [*sorted(sources | beside), *map(_fit_file, fits), *read]


def _designs(study: Study) -> list[Path]:
    from sbt_bayes.api.advice.designs import checked_designs
    from sbt_bayes.api.advice.experiments import project_settings
    from sbt_bayes.evaluation.performance.candidates import candidates

    chosen, wanted, only = (
        study.table("designs"),
        study.table("tune"),
        study.settings.tune_procedure,
    )
    checked_designs(chosen, wanted)
    if chosen.retune:
        candidates(_catalogue(study), project_settings(study.config, only)[0].procedure, wanted)
    return [*_procedures(study, only), *_named(study, chosen.data)]


def _tuning(study: Study) -> list[Path]:
    from sbt_bayes.api.advice.experiments import project_settings
    from sbt_bayes.evaluation.performance.candidates import candidates

    wanted, chosen = study.table("tune"), study.settings.tune_procedure
    names = project_settings(study.config, chosen or list(wanted.procedures))[0].procedure
    if len(names) > 1 and not wanted.procedures:
        raise InputError("[project] names several procedures. Set study.tune_procedure to one.")
    candidates(_catalogue(study), names, wanted)
    return [path for name in names for path in _procedures(study, name)]


def _monitoring(study: Study) -> list[Path]:
    from sbt_bayes.api.assessment.inputs import read_monitoring

    return read_monitoring(study.path("data"), None, study.config)[1]


def _review(study: Study) -> list[Path]:
    open_result(study.path("tested"), "project")
    fits = map(_fit_file, _named(study, study.table("metarule").assessment))
    return [study.path("tested") / "projection.nc", *_monitoring(study), *fits]


def _performance_review(study: Study) -> list[Path]:
    return [*_review(study), *_procedures(study, study.table("metarule").procedure)]


def _stock(study: Study) -> list[Path]:
    from sbt_bayes.api.fra.stocks import check_stock

    _take(study, check_stock(study.path("stock"), study.config, series_will_do=False))
    return [study.path("stock")]


def _take(study: Study, account: Account) -> None:
    study.account.extend(account)
    account.raise_faults()


def _catalogue(study: Study) -> Any:
    """Procedures for checking only. They are never run, so they need no biology."""
    from sbt_bayes.procedures.catalogue import Catalogue

    defined, folder = study.table("project").procedures, config_path(study.config, ".")
    return Catalogue(defined, {}, study.table("cape_town"), lambda _: np.ones(31), folder)


def _named(study: Study, *names: str | None) -> list[Path]:
    return [config_path(study.config, name) for name in names if name]


def _fit_file(folder: Path) -> Path:
    open_result(folder, "condition", "grid")
    return folder / "posterior.nc"


STEPS = {
    "cpue": Step(("logbooks",), ("read", "cpue"), _logbooks),
    "condition": Step(("data",), ("read", "condition"), _conditioning),
    "grid": Step(("data",), ("read", "condition", "grid"), _grid),
    "sensitivities": Step(("data",), ("read", "condition", "sensitivities"), _sensitivities),
    "diagnose": Step(("fit",), ("diagnose",), lambda _: []),
    "project": Step(("fit",), ("project", "cape_town"), _procedures),
    "tune": Step(
        ("fit",), ("project", "cape_town", "tune"), _tuning, {"procedure": "tune_procedure"}
    ),
    "metarule": Step(("tested", "data"), ("read", "metarule"), _review),
    "designs": Step(
        ("fit",),
        ("project", "cape_town", "tune", "designs"),
        _designs,
        {"procedure": "tune_procedure"},
    ),
    "review": Step(
        ("tested", "data", "fit"), ("read", "metarule", "project", "cape_town"), _performance_review
    ),
    "tac": Step(
        ("data", "tac_year", "current_tac"),
        ("read", "cape_town"),
        _monitoring,
        {"year": "tac_year", "current_tac": "current_tac"},
    ),
    "recruitment": Step(("stock",), ("read", "recruitment", "refpoints"), _stock),
    "refpoints": Step(("stock",), ("read", "recruitment", "refpoints"), _stock),
    "forecast": Step(("stock",), ("read", "recruitment", "refpoints", "forecast"), _stock),
}
