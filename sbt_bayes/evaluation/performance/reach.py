"""Why a goal is out of a setting's reach, and which setting has the reach."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from sbt_bayes.core.executor import Executor
from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.closed_loop.loop import FailedDecision
from sbt_bayes.evaluation.performance.candidates import Candidate
from sbt_bayes.evaluation.performance.goals import is_usual
from sbt_bayes.evaluation.performance.tuning import Attempt, attempt
from sbt_bayes.procedures import simple
from sbt_bayes.procedures.cape_town import CapeTown
from sbt_bayes.procedures.catalogue import Procedure

SET_TACS, STEP, PARAMETER, JUMP = "TACs already set", "largest step", "parameter", "jump"
_LARGER_STEPS = (2, 4, 8)
_MOST_CATCH = 100_000.0


class Reach(NamedTuple):
    """What binds, in a word and in sentences, and a setting that has the reach if one was found."""

    binds: str
    reasons: list[str]
    setting: Candidate | None = None


def why_missed(
    design: Design, candidate: Candidate, attempts: list[Attempt], wanted: float, executor: Executor
) -> Reach:
    """Explain why no value met the goal, by projecting extreme rules on the same replicates."""
    found = [x.probability for x in attempts]
    if min(found) < wanted < max(found):
        jump = (
            f"The goal is out of reach: the chance jumps past {wanted:.1%} as "
            f"{candidate.parameter} changes. Raise tune.tolerance, or tune another parameter."
        )
        return Reach(JUMP, [jump])
    reasons = [
        f"The goal is out of reach: with {candidate.parameter} from {candidate.lower:g} to "
        f"{candidate.upper:g}, the chance lies between {min(found):.1%} and {max(found):.1%}, and "
        f"{wanted:.1%} is wanted."
    ]
    if not is_usual(design.goal):
        # The yardsticks below take it that less catch is always nearer to the goal.
        return Reach(PARAMETER, [*reasons, "Widen the range, or tune another setting."])
    probe, goal = _Probe(design, candidate, executor), design.settings.goals.year
    schedule = design.schedule(probe.procedure)
    effect = schedule.decisions.start + schedule.lag
    if not schedule.decisions:
        reasons.append(
            f"The TACs already set bind: no decision takes effect before {goal}, so no setting "
            "can move the chance. Give a later --year."
        )
        return Reach(SET_TACS, reasons)

    least, most = (probe.yardstick(simple.constant, "tac", tac) for tac in (_MOST_CATCH, 0.0))
    fixed = f"TACs are already set until {effect - 1}, so" if effect > design.first_year else "As"
    reasons.append(
        f"{fixed} the procedure sets {goal - effect} of the {schedule.years} years' catches before "
        f"{goal}. From {effect}, no catch would give {most:.1%}, and {_MOST_CATCH:,.0f} t a year "
        f"{least:.1%}."
    )
    if not least <= wanted <= most:
        reasons.append("No procedure can reach the goal on this calendar. Change the goal.")
        return Reach(SET_TACS, reasons)

    binds = PARAMETER
    if isinstance(rule := probe.procedure.rule, CapeTown):
        step = rule.settings.max_change
        low, high = probe.stepping(step)
        if not low <= wanted <= high:
            binds = STEP
        reasons.append(
            f"The largest step of {step:,.0f} t {'binds' if binds == STEP else 'does not bind'}: "
            f"such a rise at every decision gives {low:.1%}, and such a cut {high:.1%}."
        )
    for other in probe.settings(binds == STEP, wanted):
        if (ends := probe.ends(other)) and min(ends) <= wanted <= max(ends):
            held = "".join(f"With {key} = {x:g}, " for key, x in other.held.items())
            also = ", and that step among the procedure's parameters" if held else ""
            reasons.append(
                f"{held}{other.parameter} has the reach: from {other.lower:g} to {other.upper:g} "
                f"it gives {ends[0]:.1%} to {ends[1]:.1%}. Tune again with --parameter "
                f"{other.parameter}{also}."
            )
            return Reach(binds, reasons, other)
    reasons.append(
        "None of the procedure's usual settings has the reach alone. The tac of 'constant' has it; "
        "or widen the range, or change the goal."
    )
    return Reach(binds, reasons)


class _Probe:
    """Projects other rules and settings on the candidate's calendar."""

    def __init__(self, design: Design, candidate: Candidate, executor: Executor) -> None:
        self.design, self.candidate, self.executor = design, candidate, executor
        self.procedure = candidate.at(candidate.lower)

    def yardstick(self, rule: Callable[..., float], parameter: str, value: float) -> float:
        procedure = replace(self.procedure, rule=rule, parameters={parameter: value}, data=())
        return self._probability(procedure, parameter, value)

    def stepping(self, step: float) -> tuple[float, float]:
        """The probability with this rise at every decision, and with this cut."""
        return self.yardstick(simple.stepped, "step", step), self.yardstick(
            simple.stepped, "step", -step
        )

    def settings(self, larger_step: bool, wanted: float) -> Iterator[Candidate]:
        """The other settings to try, with a larger step of TAC if the present step binds."""
        tuned, rule = self.candidate, self.procedure.rule
        if not (larger_step and isinstance(rule, CapeTown)):
            tried = tuned.parameter, tuned.lower, tuned.upper
            yield from (x for x in tuned.others() if (x.parameter, x.lower, x.upper) != tried)
            return
        for step in (rule.settings.max_change * times for times in _LARGER_STEPS):
            low, high = self.stepping(step)
            if low <= wanted <= high:
                yield from (replace(x, held={"max_change": step}) for x in tuned.others())

    def ends(self, other: Candidate) -> list[float]:
        """The probabilities at the ends of its range, or none if the rule fails at one."""
        label = f"{other.parameter}, {dict(other.held)}" if other.held else other.parameter
        try:
            return [self._probability(other.at(x), label, x) for x in (other.lower, other.upper)]
        except FailedDecision:
            return []

    def _probability(self, procedure: Procedure, setting: str, value: float) -> float:
        label = f"The reach of '{procedure.name}', {setting} = {value!r}"
        return attempt(self.design, procedure, value, self.executor, label).probability
