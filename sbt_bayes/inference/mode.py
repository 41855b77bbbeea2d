"""The posterior mode (the maximum a posteriori estimate), and the Hessian there.

The search is L-BFGS, preconditioned by the Cholesky factor of a Hessian, since the parameters'
scales differ by orders of magnitude. A few Newton steps finish it.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy  # It loads optimize on first use, which a check of inputs is spared.
from scipy import linalg
from scipy.linalg.blas import dtrsv

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.inference.machine_code import Density

LARGEST_GRADIENT = 1e-3
"""A mode has been found when no component of the gradient is larger than this."""
_AIM = 1e-4
_STEP = 1e-7
_FIRST_STEPS, _ROUNDS, _STEPS_A_ROUND = 600, 12, 150


@dataclass(frozen=True)
class Mode:
    """Where a search ended. The gradient, and not the optimiser's word, says if that is a mode."""

    x: Floats
    log_density: float
    largest_gradient: float

    @property
    def found(self) -> bool:
        """Whether the gradient has vanished."""
        return self.largest_gradient < LARGEST_GRADIENT


def hessian(density: Density, x: Floats, threads: int = 1) -> Floats:
    """Minus the second derivatives of the log density, from differences of its exact gradient."""
    with ThreadPoolExecutor(threads) as pool:
        each = pool.map if threads > 1 else map
        parts = each(partial(hessian_rows, density, x), np.array_split(np.arange(len(x)), threads))
        rows = np.vstack(list(parts))
    return (rows + rows.T) / 2


def hessian_rows(density: Density, x: Floats, places: Ints) -> Floats:
    """Some rows of :func:`hessian`."""
    gradient, rows = density(x)[1], np.empty((len(places), len(x)))
    for row, place in zip(rows, places, strict=True):
        moved = x.copy()
        moved[place] += _STEP
        row[:] = (gradient - density(moved)[1]) / _STEP
    return rows


def damped_root(curvature: Floats) -> tuple[Floats, float]:
    """The upper Cholesky factor, and what had to be added to the diagonal for it to exist."""
    damping = 0.0
    while True:
        damped = np.nan_to_num(curvature, posinf=0, neginf=0)
        damped.flat[:: len(damped) + 1] += damping
        try:
            return linalg.cholesky(damped.T, overwrite_a=True, check_finite=False), damping
        except linalg.LinAlgError:
            damping = max(4 * damping, 0.25)


def find_mode(
    density: Density,
    start: Floats,
    curvature: Floats | None = None,
    held: Ints | int | None = None,
    threads: int = 1,
) -> Mode:
    """Climb by L-BFGS, scaled by a Hessian that is renewed until the gradient vanishes.

    ``curvature`` is a Hessian from a similar model, to begin with. The coordinates numbered
    ``held`` stay where they start.
    """

    def free(x: Floats) -> tuple[float, Floats]:
        value, gradient = density(x)
        if held is not None:
            gradient[held] = 0
        return value, gradient

    x = start if curvature is not None else _climb(free, start, None, _FIRST_STEPS)
    for _ in range(_ROUNDS):
        curvature = hessian(density, x, threads) if curvature is None else curvature.copy()
        if held is not None:
            curvature[held] = curvature[:, held] = 0
            curvature[held, held] = 1
        root, curvature = damped_root(curvature)[0], None
        mode = _polish(free, _climb(free, x, root, _STEPS_A_ROUND), root)
        if not mode.largest_gradient > _AIM or np.array_equal(mode.x, x):
            break
        x = mode.x
    return mode


def restricted(density: Density, x: Floats, free: Ints) -> Density:
    """The density as a function of some coordinates, with the others held as they are in x."""

    def of_some(values: Floats) -> tuple[float, Floats]:
        whole = x.copy()
        whole[free] = values
        value, gradient = density(whole)
        return value, gradient[free]

    return of_some


def optimise_subset(density: Density, start: Floats, free: Ints) -> Floats:
    """A better start, in which only some coordinates have moved."""
    x = start.copy()
    x[free] = _climb(restricted(density, start, free), start[free], None, _STEPS_A_ROUND)
    return x


def _climb(density: Density, start: Floats, root: Floats | None, steps: int) -> Floats:
    def place(z: Floats) -> Floats:
        return start + (z if root is None else dtrsv(root, z))

    def cost(z: Floats) -> tuple[float, Floats]:
        value, gradient = density(place(z))
        if not np.isfinite(value + gradient.sum()):
            # A finite wall makes the line search step back; infinity would end it.
            return wall, np.zeros(len(z))
        return -value, -(gradient if root is None else dtrsv(root, gradient, trans=1))

    wall = 1e3 - density(start)[0]
    options = {"maxiter": steps, "ftol": 0, "gtol": 1e-7, "maxcor": 10 if root is None else 30}
    found = scipy.optimize.minimize(cost, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return place(found.x)


def _polish(density: Density, x: Floats, root: Floats) -> Mode:
    """Newton steps, judged by the gradient: near the mode, rounding hides gains in the density."""
    value, gradient = density(x)
    while np.abs(gradient).max() > _AIM / 10:
        trial = x + dtrsv(root, dtrsv(root, gradient, trans=1))
        new_value, new_gradient = density(trial)
        if not (new_value > value - 1e-8 and abs(new_gradient).max() < 0.9 * abs(gradient).max()):
            break
        x, value, gradient = trial, new_value, new_gradient
    return Mode(x, value, float(np.abs(gradient).max()))
