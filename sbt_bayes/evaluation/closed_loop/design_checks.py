"""Whether the settings, the procedures and the fits suit one another."""

from collections.abc import Mapping, Sequence

import numpy as np

from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.evaluation.operating_model.joining import departures_from_fit
from sbt_bayes.evaluation.operating_model.starts import OperatingModel
from sbt_bayes.evaluation.settings import ProjectSettings, Scenario
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.procedures.monitoring import ASSESSMENT, TABLES_OF_KIND

_EVERY_KIND = tuple(TABLES_OF_KIND)
_CONVENTIONS = (
    "conventions",
    "calendar",
    "shares",
    "unreported",
    "rho",
    "cpue_error",
    "selectivity",
)
_OF_TUNA_MONITORING = {"creep", "omega", "cpue_sd", "lost_gene_tag_years"} | {
    name for name in Scenario.model_fields if name.startswith("gene_tag")
}
# A replaced likelihood matters only to a procedure that is given its data.
_KIND_OF_DATA = {table: kind for kind, tables in TABLES_OF_KIND.items() for table in tables}
_KIND_OF_DATA |= {"age_compositions": "ages", "length_compositions": "lengths"}
_OF_THE_POPULATION = ("mortality", "recruitment", "the ", "numbers")


def simulated_kinds(procedure: Procedure, is_tuna: bool, indices: Sequence[str]) -> tuple[str, ...]:
    """The data that a procedure is given. One that names none has all that the fit can give."""
    usual = _EVERY_KIND if is_tuna else (*["cpue"] * bool(indices), "ages")
    if ASSESSMENT in procedure.data:
        return tuple(dict.fromkeys((*procedure.data, *usual, *["lengths"] * is_tuna, *indices)))
    if procedure.data != _EVERY_KIND:
        return procedure.data
    return (*usual, *indices)


def lost_changes(model: OperatingModel, procedures: Sequence[Procedure]) -> dict[str, str]:
    """The parts of a fitted model that these procedures' futures would not continue, and why."""
    kinds = {x for p in procedures for x in simulated_kinds(p, model.is_tuna, list(model.indices))}
    return {
        part: why
        for part, why in {**departures_from_fit(model), **model.lost}.items()
        if part.startswith(_OF_THE_POPULATION)
        or _KIND_OF_DATA.get(part, part.removeprefix("survey_").removeprefix("index_")) in kinds
    }


def check_design(
    s: ProjectSettings,
    scenarios: Mapping[str, Scenario],
    models: Mapping[str, OperatingModel],
    procedures: Sequence[Procedure],
) -> None:
    """Refuse what a fit cannot give, and a future that would not continue it."""
    fisheries = next(iter(models.values())).fleets.fisheries
    for name, model in models.items():
        if model.fleets.fisheries != fisheries:
            raise InputError(
                f"Scenario '{name}': its fisheries are {', '.join(model.fleets.fisheries)}, "
                f"and another's are {', '.join(fisheries)}. Project them in separate runs."
            )
    _check_fishery_names(s, scenarios, fisheries)
    for name, model in {model: (name, model) for name, model in models.items()}.values():
        for procedure in procedures:
            _check_data(procedure, model)
            _check_monitoring(procedure, model, s.years)
        if (lost := lost_changes(model, procedures)) and not s.ignore_lost_changes:
            reasons = "; ".join(f"{part}, as {why}" for part, why in lost.items())
            raise InputError(
                f"Scenario '{name}': the future would not continue the fitted model. It would lose "
                f"the change to {reasons}. Make the change with one of the stock's set_ methods "
                "and a future, or set project.ignore_lost_changes = true to go on without it."
            )
    for name, scenario in scenarios.items():
        if not models[name].is_tuna:
            _check_other_stock(s, name, scenario)


def _check_fishery_names(
    s: ProjectSettings, scenarios: Mapping[str, Scenario], fisheries: Sequence[str]
) -> None:
    named = {"shares": s.shares, "unreported": s.unreported}
    tables: dict[str, Mapping[str, object]] = {
        k: v for k, v in named.items() if isinstance(v, dict)
    }
    tables["sampling.composition_sizes"] = s.sampling.composition_sizes
    for name, scenario in scenarios.items():
        tables[f"scenarios.{name}.selectivity_shift"] = scenario.selectivity_shift
        tables[f"scenarios.{name}.unreported"] = scenario.unreported
    for entry in s.calendar if isinstance(s.calendar, list) else ():
        tables[f"calendar ({entry.span}).quotas"] = entry.quotas
    for setting, table in tables.items():
        for name in (name for name in table if name not in fisheries):
            raise InputError(
                f"project.{setting}: '{name}' is not a fishery. {suggestion(name, fisheries)}"
            )


def _check_data(procedure: Procedure, model: OperatingModel) -> None:
    known = list(
        simulated_kinds(Procedure("", id, {}, _EVERY_KIND), model.is_tuna, list(model.indices))
    )
    known += ["lengths"] * ("mean_length" in model.common) + [ASSESSMENT] * model.is_tuna
    for kind in simulated_kinds(procedure, model.is_tuna, list(model.indices)):
        if kind not in known:
            raise InputError(
                f"Procedure '{procedure.name}' needs the data '{kind}', which this fit cannot "
                f"give. {suggestion(kind, known)}"
            )


def _check_monitoring(procedure: Procedure, model: OperatingModel, years: int) -> None:
    design, first = procedure.monitoring, model.first_year
    kin = ("juveniles", "adults")
    known = [*(_EVERY_KIND + kin if model.is_tuna else ("cpue", "ages")), "lengths", *model.indices]
    subject = f"The monitoring of '{procedure.name}'"
    for source, effort in design.sources.items():
        if source not in known:
            raise InputError(f"{subject}: '{source}' is not a source. {suggestion(source, known)}")
        named = [year for year in (*effort.gaps, effort.stop, effort.from_year) if year is not None]
        if named and min(named) < first:
            raise InputError(
                f"{subject} changes {source} in {min(named)}, before the projection. Give {first} "
                "or later."
            )
        # A rule that names no data is given all, and may not use them. If it does, it will say so.
        kind = "close_kin" if source in kin else source
        is_needed = kind in procedure.data and procedure.data != _EVERY_KIND
        is_stopped = effort.stop is not None and effort.stop < first + years
        is_stopped |= not effort.by_year(np.arange(first, first + years), first).any()
        if is_needed and is_stopped and not design.use_fallback:
            raise InputError(
                f"{subject} stops {source}, which the procedure needs. Keep that source, or set "
                "use_fallback = true in the design to test what the procedure does without it."
            )


def _check_other_stock(s: ProjectSettings, name: str, scenario: Scenario) -> None:
    for setting in (x for x in _CONVENTIONS if getattr(s, x) == "ccsbt"):
        raise InputError(f"project.{setting} is 'ccsbt', and this is another stock. Remove it.")
    for setting in sorted(_OF_TUNA_MONITORING & scenario.model_dump(exclude_defaults=True).keys()):
        raise InputError(
            f"Scenario '{name}': {setting} changes CCSBT's monitoring, which this stock lacks. "
            "Remove it."
        )
