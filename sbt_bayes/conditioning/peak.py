"""A problem's mode, with any variances at their Laplace estimates, and the refusal of no mode."""

import re

import numpy as np
from scipy.linalg import solve_triangular

from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.inference.laplace import Peak, find_peak
from sbt_bayes.inference.mode import Mode, find_mode, hessian

# The SDs of the built-in processes. That of the CPUE's error is fixed well by the joint mode.
_PROCESS_SD = re.compile(r"sigma_(?!cpue).+|.+_sd")


class NoMode(InputError):
    """The search for the mode has failed, so there is nothing to approximate or to start from."""


def variance_names(problem: Problem) -> list[str]:
    """The estimated parameters that are variances: built-in ones, and those of extensions."""
    built_in = {*problem.priors, *problem.fixed}
    of_extensions = problem.extended.model.variances if problem.extended else ()
    return [
        name
        for name in problem.layout.places
        if (_PROCESS_SD.fullmatch(name) if name in built_in else name in of_extensions)
    ]


def variance_places(problem: Problem) -> Ints:
    """Where the variances lie in the vector."""
    return problem.layout.places_of(variance_names(problem))


def mode_of(problem: Problem, start: Floats | None = None, is_near: bool = False) -> Mode:
    """The mode alone. With variances, its log density is their marginal's.

    ``is_near`` says that ``start`` is the mode of a similar problem.
    """
    density, variances = log_density(problem), variance_places(problem)
    start = starting_vector(problem) if start is None else start
    curvature = hessian(density, start) if is_near else None
    if not len(variances):
        return find_mode(density, start, curvature)
    peak = find_peak(density, start, variances, curvature)
    return Mode(peak.mode.x, peak.log_marginal, peak.mode.largest_gradient)


def refuse_failed_mode(problem: Problem, peak: Peak, root: Floats, damping: float) -> None:
    """Refuse a point that is no peak. ``root`` and ``damping`` are from :func:`damped_root`.

    A point within a standard error of a peak will do, and is reported as not converged. NUTS can
    also start from a flat peak, of which a normal approximation would give a false interval.
    """
    gradient = np.nan_to_num(peak.gradient, nan=1e100, posinf=1e100, neginf=-1e100)
    if not np.isfinite(peak.mode.log_density):
        why = "the log density is not finite"
    elif not peak.mode.found and (
        damping or np.linalg.norm(solve_triangular(root, gradient, trans=1)) > 1
    ):
        name = element_names(problem)[np.abs(gradient).argmax()]
        why = f"the density is still rising along {name} (gradient {np.abs(gradient).max():.1e})"
    elif damping and problem.settings.method != "nuts":
        flattest = np.linalg.eigh(np.nan_to_num(peak.curvature))[1][:, 0]
        why = f"the density is flat along {element_names(problem)[np.abs(flattest).argmax()]}"
    else:
        return
    raise NoMode(
        f"The fit has not converged: no mode was found, as {why}. Check the data, and give that "
        "parameter a tighter prior or fix it. A variance that the data put at 0 has no mode: fix "
        "it, or give it a lognormal prior."
    )


def element_names(problem: Problem) -> list[str]:
    """A name for each element of the vector, such as ``log_recruitment 1980``."""
    names = []
    for variable in problem.layout.variables:
        dims = problem.dims.get(variable.name, ())
        labels = problem.coords[dims[0]] if len(dims) == 1 else range(variable.size)
        names += [f"{variable.name} {x}" for x in labels] if variable.shape else [variable.name]
    return names
