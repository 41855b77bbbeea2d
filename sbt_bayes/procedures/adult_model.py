"""The Cape Town Procedure's model of the adult stock, fitted to close-kin data (section 3)."""

import math
from dataclasses import dataclass

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.procedures import adult_kernels as kernels
from sbt_bayes.procedures.settings import AdultModelSettings

_RAMP_AGE = 25
_USUAL_RECRUITS = 3e5
# The second start lies well away from the first, so that it does not fail in the same way.
_STARTS = (0.0, 1.5)


@dataclass(frozen=True)
class AdultFit:
    """The model at its mode, for the fitted and then the projected years."""

    years: Floats
    tro: Floats
    mortality: Floats
    last_cohort: int
    parent_offspring_pairs: float
    half_sibling_pairs: float
    gradient: float

    @property
    def converged(self) -> bool:
        """Whether a mode was found. With no pairs at all the likelihood has none."""
        pairs = self.parent_offspring_pairs + self.half_sibling_pairs
        return pairs > 0 and self.gradient < kernels.GRADIENT_TOLERANCE


class AdultModel:
    """The model for one schedule of reproductive output, given for ages 0 and up."""

    def __init__(self, settings: AdultModelSettings, reproductive_output: Floats) -> None:
        self.settings = s = settings
        ages = np.arange(s.min_age, s.max_age + 1)
        phi = np.asarray(reproductive_output, float)[np.minimum(ages, len(reproductive_output) - 1)]
        top = len(phi) - 1
        products = np.zeros((top, top))
        for gap in range(top):
            products[gap, gap:] = phi[: top - gap] * phi[gap:top]
        self.constants = kernels.Constants(
            phi=phi,
            ramp=np.maximum(ages - _RAMP_AGE, 0) / (s.max_age - _RAMP_AGE),
            phi_products=products,
            sigma_r=s.sigma_r,
            rho=s.rho,
            sigma_chi=s.sigma_chi,
            z_min=s.z_min,
            z_max=s.z_max,
            z_oldest=s.z_oldest,
            chi_mean=s.chi_mean,
            chi_sd=s.chi_sd,
            sibling_factor=4 * s.false_negative_factor * s.q_hsp,
        )

    def counts(
        self, parent_offspring: Floats, half_siblings: Floats, last_cohort: int, last_capture: int
    ) -> kernels.Counts:
        """The rows that can be fitted, summed. Half-siblings of one cohort are not among them."""
        first, phi = self.settings.first_year, self.constants.phi
        pops, hsps = np.ascontiguousarray(parent_offspring), np.ascontiguousarray(half_siblings)
        years = last_cohort - first + 1
        return kernels.collapse(pops, hsps, phi, first, years, self.settings.min_age, last_capture)

    def fit(
        self, parent_offspring: Floats, half_siblings: Floats, last_cohort: int, last_capture: int
    ) -> AdultFit:
        """Find the mode. The result depends on the data alone, not on any earlier fit."""
        s = self.settings
        counts = self.counts(parent_offspring, half_siblings, last_cohort, last_capture)
        fitted = len(counts.pop_pairs)
        for offset in _STARTS:
            x = np.zeros(1 + 2 * fitted)
            x[0] = math.log(_USUAL_RECRUITS) + offset
            gradient = kernels.minimise(x, counts, self.constants, s.max_iterations)
            if gradient < kernels.GRADIENT_TOLERANCE:
                break
        numbers, _, z = kernels.adult_dynamics(x, fitted + s.projected_years, self.constants)
        return AdultFit(
            years=np.arange(len(z), dtype=float) + s.first_year,
            tro=numbers @ self.constants.phi,
            mortality=z,
            last_cohort=last_cohort,
            parent_offspring_pairs=float(counts.pop_pairs.sum()),
            half_sibling_pairs=float(counts.hsp_pairs.sum()),
            gradient=gradient,
        )
