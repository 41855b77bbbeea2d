"""Which draw and which scenario each replicate gets, in each tier of para 37."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import get_args

import numpy as np

from sbt_bayes.conditioning.sensitivities import SENSITIVITIES
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.evaluation.assessment.refitting import Assessor
from sbt_bayes.evaluation.closed_loop.design_checks import check_design, simulated_kinds
from sbt_bayes.evaluation.closed_loop.loop import Batch
from sbt_bayes.evaluation.closed_loop.schedule import (
    Schedule,
    TacChange,
    make_schedule,
    starting_tac,
)
from sbt_bayes.evaluation.conventions import with_conventions
from sbt_bayes.evaluation.monitoring.sampling_plan import plan_sampling
from sbt_bayes.evaluation.operating_model.random_numbers import choose_draws, choose_scenarios
from sbt_bayes.evaluation.operating_model.scenarios import ScenarioInputs, make_scenario_inputs
from sbt_bayes.evaluation.operating_model.starts import (
    InitialStates,
    OperatingModel,
    load_initial_states,
)
from sbt_bayes.evaluation.performance.user_statistics import UserStatistic
from sbt_bayes.evaluation.review_settings import Goal
from sbt_bayes.evaluation.settings import Case, ProjectSettings, Scenario
from sbt_bayes.evaluation.trials import CCSBT_TRIALS, TRIALS
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.stock.fleets import Fleets

MIXTURE = "mixture"


@dataclass(frozen=True)
class Trial:
    """The replicates that one row of the results sums up.

    A history is one posterior draw, or one case at a mode, and has ``futures`` replicates. The
    lists have an entry for each history.
    """

    name: str
    inputs_by_history: list[ScenarioInputs]
    draws: list[int | str]  # a draw's number, or the name of a case
    rows: Ints  # each one's row in its scenario's initial states
    initial: Mapping[ScenarioInputs, InitialStates]
    futures: int

    def __len__(self) -> int:
        return len(self.draws) * self.futures

    def batches(self, numbers: range) -> list[Batch]:
        """Split these replicates into batches, one for each scenario among them."""
        by_scenario: dict[ScenarioInputs, list[int]] = {}
        for number in numbers:
            by_scenario.setdefault(self.inputs_by_history[number // self.futures], []).append(
                number
            )
        return [
            Batch(
                scenario_inputs,
                np.array(chosen),
                self.initial[scenario_inputs].take(self.rows[np.array(chosen) // self.futures]),
            )
            for scenario_inputs, chosen in by_scenario.items()
        ]

    def each(self, part: Callable[[InitialStates], Floats]) -> Floats:
        """One array of the initial states, with a row for each historical replicate."""
        parts = {
            scenario_inputs: part(initial) for scenario_inputs, initial in self.initial.items()
        }
        return np.array(
            [
                parts[scenario_inputs][row]
                for scenario_inputs, row in zip(self.inputs_by_history, self.rows, strict=True)
            ]
        )


@dataclass(frozen=True)
class Design:
    """The plan of an experiment: its settings, each scenario's fit, and the trials' replicates.

    Any procedure can be run under it. It is not a monitoring design, which a procedure carries.
    """

    settings: ProjectSettings
    models: Mapping[str, OperatingModel]
    trials: list[Trial]
    tac: float
    change: TacChange | None = None
    statistics: tuple[UserStatistic, ...] = ()
    assessor: Assessor | None = None
    assess_at_end: bool = False  # whether to refit the assessment after the last year
    goal: Goal = field(default_factory=Goal)  # that of tuning

    def schedule(self, procedure: Procedure) -> Schedule:
        """A procedure's calendar."""
        return make_schedule(self.settings, procedure, self.first_year, self.tac, self.change)

    @property
    def first_year(self) -> int:
        """The first projected year."""
        return self.trials[0].inputs_by_history[0].first_year

    @property
    def fleets(self) -> Fleets:
        """The fleets, which are the same in every scenario's fit."""
        return self.trials[0].inputs_by_history[0].fleets

    @property
    def simulated(self) -> bool:
        """Whether any of the fits is to simulated data."""
        return any(model.common.attrs["simulated"] for model in self.models.values())

    @property
    def converged(self) -> bool:
        """Whether every scenario's fit has converged."""
        return all(model.converged for model in self.models.values())


def chosen_scenarios(settings: ProjectSettings) -> dict[str, Scenario]:
    """The scenarios to run, by name."""
    known = TRIALS | settings.scenarios
    names = settings.scenario or list(settings.scenarios) or ["base"]
    if "ccsbt" not in known:
        names = [
            x for name in names for x in (["base", *CCSBT_TRIALS] if name == "ccsbt" else [name])
        ]
    for name in (name for name in names if name not in known):
        if settings.sensitivities is not None:
            known[name] = Scenario(fit=str(PurePath(settings.sensitivities, "fits", name)))
        elif name in SENSITIVITIES:
            raise InputError(
                f"'{name}' is a sensitivity, which needs a fit of its own. Run 'sensitivities', "
                "and give its folder with --sensitivities."
            )
        else:
            raise InputError(
                f"'{name}' is not a scenario. {suggestion(name, known)} Define one of your own "
                "under [project.scenarios.NAME]."
            )
    if settings.tier == 5 and len(set(names)) < 2:
        raise InputError("Tier 5 mixes scenarios. Give two or more, or use tier 4.")
    return {name: known[name] for name in names}


def make_design(
    s: ProjectSettings, models: Mapping[str, OperatingModel], procedures: Sequence[Procedure]
) -> Design:
    """Plan the replicates, and load their draws. ``models`` has each chosen scenario's fit."""
    scenarios, reference = chosen_scenarios(s), next(iter(models.values()))
    s = with_conventions(s, reference.preset)
    first, indices = reference.first_year, list(reference.indices)
    kinds = {kind for p in procedures for kind in simulated_kinds(p, reference.is_tuna, indices)}
    for name, model in models.items():
        if model.first_year != first:
            raise InputError(
                f"Scenario '{name}': its fit ends in {model.first_year - 1}, and another ends in "
                f"{first - 1}. Condition them to the same --last-year."
            )
    check_design(s, scenarios, models, procedures)
    tac = starting_tac(s, first, float(reference.common["reported_catch"][-1].sum()))
    for procedure in procedures:
        # A fault in the calendar shows before the draws are loaded.
        make_schedule(s, procedure, first, tac)
    plans = {
        model: plan_sampling(model, s.sampling, s.years, kinds)
        for model in dict.fromkeys(models.values())
    }
    by_name = {
        name: make_scenario_inputs(name, scenario, models[name], plans[models[name]], s)
        for name, scenario in scenarios.items()
    }
    histories = _histories(s, scenarios, models)
    initial, rows = {}, {}
    for model, plan in plans.items():
        used = {x for pairs in histories.values() for name, x in pairs if models[name] is model}
        if labels := sorted(used):
            initial[model] = load_initial_states(model, labels, s, plan.origin)
            rows[model] = {label: row for row, label in enumerate(labels)}
    trials = [
        Trial(
            name=label,
            inputs_by_history=[by_name[name] for name, _ in pairs],
            draws=[draw for _, draw in pairs],
            rows=np.array([rows[models[name]][draw] for name, draw in pairs]),
            initial={by_name[name]: initial[models[name]] for name, _ in pairs},
            futures=s.total_replicates // len(pairs),
        )
        for label, pairs in histories.items()
    ]
    return Design(s, models, trials, tac)


def _histories(
    s: ProjectSettings, scenarios: Mapping[str, Scenario], models: Mapping[str, OperatingModel]
) -> dict[str, list[tuple[str, int | str]]]:
    """By trial, the scenario and the draw or case of each historical replicate."""
    if s.tier <= 3:
        cases = {name: _cases(s, model) for name, model in models.items()}
        several = any(found != ["mode"] for found in cases.values())
        return {
            f"{name}, {case}" if several else name: [(name, case)]
            for name in scenarios
            for case in cases[name]
        }
    draws = {
        name: choose_draws(s.seed, model.draws, s.replicates).tolist()
        for name, model in models.items()
    }
    if s.tier == 4:
        return {name: [(name, draw) for draw in draws[name]] for name in scenarios}
    weights = [scenario.weight for scenario in scenarios.values()]
    names = np.array(list(scenarios), object)[choose_scenarios(s.seed, weights, s.replicates)]
    return {MIXTURE: [(name, draws[name][k]) for k, name in enumerate(names)]}


def _cases(s: ProjectSettings, model: OperatingModel) -> list[str]:
    if not model.cases:
        raise InputError(
            f"Tier {s.tier} starts from the mode, and this fit has none stored. Use tier 4, or a "
            "fit made by 'condition'."
        )
    if s.cases:
        return list(dict.fromkeys(s.cases))
    return [case for case in get_args(Case) if case in model.cases] if s.tier == 1 else ["mode"]
