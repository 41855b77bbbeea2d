"""What a fit assumes of selectivity in its last years, which MSY and projections rest on."""

import numpy as np

from sbt_bayes.conditioning.model.problem import Problem

# Blocks that stopped longer ago than this were plainly meant to.
_RECENT_YEARS = 10


def unsampled_block_warnings(problem: Problem) -> list[str]:
    """Warn of a fishery whose last block of selectivity has a catch but no ages or lengths."""
    unsampled = []
    for fleet in _fleets_with_blocks(problem):
        years, sampled = _last_block(problem, fleet), _sampled_years(problem, fleet)
        users = [x.selectivity_of == fleet for x in problem.fleets if x.is_fishery]
        is_fished = problem.catch[np.isin(problem.years, years)][:, users].any()
        if is_fished and sampled and max(sampled) < years[0]:
            unsampled.append(f"{fleet} (from {years[0]}; its last sample is of {max(sampled)})")
    return [
        f"The last block of selectivity has no ages or lengths for {', '.join(unsampled)}. Little "
        "but its prior decides it, which widens MSY's interval and carries into projections. Add "
        "the samples, or end change_years earlier under [condition.selectivity.FLEET]."
    ] * bool(unsampled)


def stopped_block_notices(problem: Problem) -> list[str]:
    """Name the fleets whose blocks end in a list that the model's years have outgrown."""
    stopped = []
    for fleet in _fleets_with_blocks(problem):
        given, start = problem.settings.selectivity[fleet], _last_block(problem, fleet)[0]
        if given.then_every or len(given.change_years) < 2:
            continue
        last_step = given.change_years[-1] - given.change_years[-2]
        is_outgrown = problem.years[-1] >= start + last_step
        if is_outgrown and start > problem.years[-1] - _RECENT_YEARS:
            stopped.append(f"{fleet} since {start}")
    return [
        f"Selectivity is held constant for {', '.join(stopped)}, where change_years ends. For "
        "later blocks, add years or then_every under [condition.selectivity.FLEET]."
    ] * bool(stopped)


def _fleets_with_blocks(problem: Problem) -> list[str]:
    settings = problem.settings
    return [
        fleet.name
        for fleet in problem.fleets
        if fleet.selectivity_of == fleet.name
        and not (settings.form_of(fleet.name) or fleet.name in settings.replaced_selectivity)
    ]


def _last_block(problem: Problem, fleet: str) -> np.ndarray:
    curve = problem.blocks.curve[:, problem.fleets.index(fleet)]
    return np.asarray(problem.years[curve == curve[-1]])


def _sampled_years(problem: Problem, fleet: str) -> list[int]:
    """The years of the compositions of every fleet that has this one's selectivity."""
    return [
        int(year)
        for data in problem.observed.values()
        for name, year in zip(data.fleet or (), data.year, strict=False)
        if problem.fleets[name].selectivity_of == fleet
    ]
