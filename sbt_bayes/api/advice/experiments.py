"""What the commands that project share: from fits and settings to an experiment that can run."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import JsonValue

from sbt_bayes.api.assessment.fits import load_fit, read_tables
from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.api.resuming import resumable
from sbt_bayes.conditioning.diagnostics.verdicts import fit_warnings, has_converged
from sbt_bayes.conditioning.results.history import Histories, count_draws
from sbt_bayes.conditioning.results.lost import lost_changes
from sbt_bayes.conditioning.results.stored import flattened, inputs_of, record_of, settings_of
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.user_code import UserFunction, find_function
from sbt_bayes.evaluation.assessment.refitting import Assessor
from sbt_bayes.evaluation.closed_loop.design import Design, chosen_scenarios, make_design
from sbt_bayes.evaluation.closed_loop.experiment import first_replicates
from sbt_bayes.evaluation.closed_loop.loop import FailedDecision
from sbt_bayes.evaluation.conventions import with_conventions
from sbt_bayes.evaluation.monitoring.observed import AssumedOutput
from sbt_bayes.evaluation.operating_model.starts import OperatingModel
from sbt_bayes.evaluation.performance.tables import constant_name
from sbt_bayes.evaluation.performance.user_statistics import UserStatistic
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.evaluation.trials import TRIALS
from sbt_bayes.io.stored.results import file_hash, kinds_in
from sbt_bayes.procedures.catalogue import Catalogue, Procedure
from sbt_bayes.procedures.monitoring import ASSESSMENT
from sbt_bayes.procedures.settings import CapeTownSettings, ProcedureSettings

Fit = PathLike | xr.DataTree | OperatingModel
Rule = str | Callable[..., Any]
Rules = Rule | Sequence[Rule] | Mapping[str, Callable[..., Any]] | None


@dataclass(frozen=True)
class Setup:
    """Checked settings, each scenario's fit, and the means to make the procedures."""

    settings: ProjectSettings
    models: dict[str, OperatingModel]
    catalogue: Catalogue
    folders: list[Path]
    statistics: tuple[UserStatistic, ...] = ()
    assessor: Assessor | None = None

    def design(self, procedures: Sequence[Procedure], s: ProjectSettings | None = None) -> Design:
        """The experiment for these procedures, under the settings or a variant of them."""
        for procedure in procedures:
            if ASSESSMENT in procedure.data and self.assessor is None:
                raise InputError(
                    f"'{procedure.name}' refits the assessment, which cannot be done for a model "
                    "with extensions. Give a fit that has none."
                )
        design = make_design(s or self.settings, self.models, procedures)
        return replace(design, statistics=self.statistics, assessor=self.assessor)

    @property
    def statistic_files(self) -> list[Path]:
        """The user's files that the statistics' functions rest on."""
        functions = (statistic.function for statistic in self.statistics)
        return [path for x in functions if isinstance(x, UserFunction) for path in x.files]

    def record(self) -> dict[str, JsonValue]:
        """The settings, as a result's record keeps them."""
        return {
            "project": self.settings.model_dump(mode="json"),
            "cape_town": self.catalogue.cape_town.model_dump(mode="json"),
        }

    def files(self, procedures: Sequence[Procedure]) -> list[Path]:
        """The files that a result rests on."""
        fits = [folder / "posterior.nc" for folder in self.folders]
        return [
            *fits,
            *(path for procedure in procedures for path in procedure.sources),
            *self.statistic_files,
        ]


def project_settings(
    config: Config, procedure: Rules, with_constant_catches: bool = False, **arguments: object
) -> tuple[ProjectSettings, dict[str, Callable[..., Any]]]:
    """The ``[project]`` settings with their procedures named, and those given as functions."""
    names, functions = _named(procedure)
    s = load_settings(config, "project", ProjectSettings, procedure=names or None, **arguments)
    chosen = s.procedure or list(s.procedures) or ["constant"] * (not s.constant_catches)
    if with_constant_catches:
        chosen = [*chosen, *map(constant_name, s.constant_catches)]
    chosen = chosen or ["constant"]
    if clash := sorted(functions.keys() & s.procedures.keys()):
        raise InputError(f"'{clash[0]}' names a function and a procedure's settings. Rename one.")
    return s.model_copy(update={"procedure": list(dict.fromkeys(chosen))}), functions


def set_up(
    fit: Fit, config: Config, s: ProjectSettings, functions: Mapping[str, Callable[..., Any]]
) -> Setup:
    """Open the fit, and any others that the chosen scenarios name."""
    cape_town = load_settings(config, "cape_town", CapeTownSettings)
    folders = [] if isinstance(fit, xr.DataTree | OperatingModel) else [Path(fit)]
    fit = load_fit(folders[0]) if folders else fit
    main, assessor = operating_model(fit), None
    if isinstance(fit, xr.DataTree) and not record_of(fit):
        assessor = Assessor(main.inputs, settings_of(fit))
    opened: dict[str | None, OperatingModel] = {None: main}
    s, scenarios = with_conventions(s, main.preset), chosen_scenarios(s)
    _check_sensitivities(config, s, list(scenarios))
    for other in (scenario.fit for scenario in scenarios.values()):
        if other is not None and other not in opened:
            folders.append(config_path(config, other))
            opened[other] = operating_model(folders[-1])
    output = AssumedOutput.of(main.inputs, main.first_year - 1)
    constants = {
        constant_name(tac): ProcedureSettings(rule="constant", parameters={"tac": tac})
        for tac in s.constant_catches
    }
    defined = constants | s.procedures
    catalogue = Catalogue(defined, functions, cape_town, output, config_path(config, "."))
    models = {name: opened[x.fit] for name, x in scenarios.items()}
    return Setup(s, models, catalogue, folders, user_statistics(config, s), assessor)


def user_statistics(config: Config, s: ProjectSettings) -> tuple[UserStatistic, ...]:
    """The entries of ``project.statistics``, with their functions found and loaded."""
    found = []
    for name, statistic in s.statistics.items():
        function = None
        if statistic.function:
            function = find_function(statistic.function, [config_path(config, "."), Path.cwd()])
            function = replace(function, role="Statistic")
            function.load()
        found.append(UserStatistic(name, statistic, function))
    return tuple(found)


def operating_model(fit: Fit) -> OperatingModel:
    """A fit, or its folder, as projections see it."""
    if isinstance(fit, OperatingModel):
        return fit
    tree = fit if isinstance(fit, xr.DataTree) else load_fit(fit)
    if not {"posterior", "inputs", "observed_data"} <= set(tree.children):
        raise InputError("This is not a fit. Give what 'condition' or 'grid' returned, or wrote.")
    warnings = list(fit_warnings(tree))
    if "variants" in tree and any("cpue" in x.children for x in tree["variants"].children.values()):
        warnings.append(
            "The grid's cells were fitted to different CPUE series. Procedures are given the "
            "first one as the past of every replicate."
        )
    digest = hashlib.sha256(f"{tree.attrs['data_hash']} {tree.attrs['settings']}".encode())
    for _, values in sorted(flattened(tree["posterior"]).items()):
        digest.update(values.tobytes())
    history, record = Histories(tree), record_of(tree)
    return OperatingModel(
        inputs=inputs_of(tree),
        history=history,
        draws=count_draws(tree),
        cases=tuple(map(str, tree["cases"].coords["case"].values)) if "cases" in tree else (),
        fitted=tuple(map(str, tree.children["observed_data"].data_vars)),
        warnings=tuple(warnings),
        digest=digest.hexdigest(),
        preset=settings_of(tree).model,
        of_modes=tree.attrs["method"] == "grid",
        converged=has_converged(tree),
        fleets=settings_of(tree).all_fleets,
        indices=history.real_indices(),
        futures=tuple(record.futures if record and record.futures else history.problem.futures),
        lost=lost_changes(tree),
    )


def checkpointed(
    executor: Executor,
    out: PathLike | None,
    setup: Setup,
    design: Design,
    procedures: Sequence[Procedure],
    *identity: object,
) -> AbstractContextManager[Executor]:
    """:func:`resumable`, for as long as the fits, the settings and the procedures stay the same.

    Nothing is kept for a function in memory, as there is no telling whether it has changed.
    """
    behaviour = first_replicates(design, procedures)
    sources = {path for procedure in procedures for path in procedure.sources}
    sources |= set(setup.statistic_files)
    # A module that is imported by a computed name is not among the sources.
    beside = {x for path in sources if path.suffix == ".py" for x in path.parent.glob("*.py")}
    hashes = [file_hash(path) for path in sorted(sources | beside) if path.is_file()]
    fits = [model.digest for model in setup.models.values()]
    out = None if setup.catalogue.functions else out
    same = setup.record(), fits, hashes, behaviour, *identity
    return resumable(executor, out, *same, final=(FailedDecision,))


def _check_sensitivities(config: Config, s: ProjectSettings, scenarios: list[str]) -> None:
    if s.sensitivities is None:
        return
    folder = config_path(config, s.sensitivities)
    runs = [path.name for path in (folder / "fits").glob("*") if path.is_dir()]
    if not runs:
        raise InputError(f"{folder}: holds no fits. Give the --out folder of 'sensitivities'.")
    if "sensitivities" in kinds_in(folder):
        # A folder of an earlier release can also hold fits that are left from other data.
        listed = read_tables(folder, "sensitivities")[0]["runs"]
        runs = [str(name) for name in listed.run[listed.ran]]
    known = [*TRIALS, *s.scenarios, *runs]
    for name in scenarios:
        if name not in known:
            raise InputError(
                f"'{name}' is not a scenario, or a run in {folder}. {suggestion(name, known)}"
            )


def _named(procedure: Rules) -> tuple[list[str], dict[str, Callable[..., Any]]]:
    if isinstance(procedure, Mapping):
        for name, function in procedure.items():
            if not callable(function):
                raise InputError(f"Procedure '{name}' is not a function. Give a list of names.")
        return list(procedure), dict(procedure)
    given = [procedure] if isinstance(procedure, str) or callable(procedure) else procedure or []
    names = [x if isinstance(x, str) else getattr(x, "__name__", type(x).__name__) for x in given]
    functions = {name: x for name, x in zip(names, given, strict=True) if not isinstance(x, str)}
    if repeated := [name for name in functions if names.count(name) > 1]:
        raise InputError(
            f"Two procedures are called '{repeated[0]}'. Give a dict of name and function."
        )
    return names, functions
