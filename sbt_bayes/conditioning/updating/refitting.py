"""The modes of a sequence of similar problems, each found from the one before."""

from dataclasses import dataclass

import numpy as np

from sbt_bayes.conditioning.model.density import log_density, parameters_at
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.starting_point import starting_values, starting_vector
from sbt_bayes.conditioning.peak import element_names, variance_places
from sbt_bayes.core.arrays import Floats
from sbt_bayes.inference.laplace import find_peak
from sbt_bayes.inference.mode import Mode, find_mode, hessian_rows


@dataclass(frozen=True)
class FittedMode:
    """A problem's mode, and a Hessian that is near enough to scale the next search."""

    problem: Problem
    mode: Mode
    curvature: Floats

    @property
    def parameters(self) -> dict[str, Floats]:
        """The parameters at the mode, by name."""
        return parameters_at(self.problem, self.mode.x)


def fit_afresh(problem: Problem) -> FittedMode:
    """The mode from the usual start, exactly as ``condition`` finds it."""
    peak = find_peak(log_density(problem), starting_vector(problem), variance_places(problem))
    return FittedMode(problem, peak.mode, peak.curvature)


def fit_from(earlier: FittedMode, problem: Problem) -> FittedMode:
    """The mode, from that of a similar problem. If that search fails, the usual start is tried.

    Parameters are matched by their labels, so the two problems can differ in years and blocks.
    """
    if not earlier.mode.found:
        return fit_afresh(problem)
    earlier_place = {name: place for place, name in enumerate(element_names(earlier.problem))}
    source = np.array([earlier_place.get(name, -1) for name in element_names(problem)])
    start, added = earlier.mode.x[source], np.flatnonzero(source < 0)
    density, curvature = log_density(problem), earlier.curvature[np.ix_(source, source)]
    if len(added):
        start[added] = _usual_start(problem)[added]
        curvature[added] = hessian_rows(density, start, added)
        curvature[:, added] = curvature[added].T
    if len(variances := variance_places(problem)):
        peak = find_peak(density, start, variances, curvature)
        mode, curvature = peak.mode, peak.curvature
    else:
        mode = find_mode(density, start, curvature)
    return FittedMode(problem, mode, curvature) if mode.found else fit_afresh(problem)


def _usual_start(problem: Problem) -> Floats:
    if problem.extended:
        return problem.extended.start
    return problem.layout.to_vector(starting_values(problem))
