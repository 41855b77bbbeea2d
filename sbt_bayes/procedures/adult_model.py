"""The Cape Town Procedure's model of the adult stock, fitted to close-kin data (section 3)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Bools, Floats
from sbt_bayes.procedures import adult_kernels as kernels
from sbt_bayes.procedures.monitoring import Pairs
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
        """Whether a mode was found."""
        pairs = self.parent_offspring_pairs + self.half_sibling_pairs
        return bool(_converged(pairs, self.gradient))


class Search(NamedTuple):
    """Where the searches of a batch stand. Every array has the replicates along its first axis."""

    x: Floats
    inverse: Floats  # of the Hessian, as BFGS has it
    gradient: Floats
    tro: Floats
    mortality: Floats


class AdultModel:
    """The model for one schedule of reproductive output, given for ages 0 and up."""

    def __init__(self, settings: AdultModelSettings, reproductive_output: Floats) -> None:
        self.settings = s = settings
        ages = np.arange(s.min_age, s.max_age + 1)
        phi = np.asarray(reproductive_output, float)[np.minimum(ages, len(reproductive_output) - 1)]
        top = len(phi) - 1
        products = np.zeros((top, top + 1))
        for gap in range(top):
            products[gap, gap:top] = phi[: top - gap] * phi[gap:top]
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
        """The rows that can be fitted, summed, as a batch of one."""
        counts = _no_counts(1, last_cohort - self.settings.first_year + 1)
        caught = parent_offspring[parent_offspring[:, 1] <= last_capture]
        pops, hsps = (
            Pairs(
                rows[:, :-2].astype(float, order="C"), *rows.T[-2:, None].astype(float, order="C")
            )
            for rows in (caught, half_siblings)
        )
        self.add(pops, hsps, counts)
        return counts

    def add(self, parent_offspring: Pairs, half_siblings: Pairs, counts: kernels.Counts) -> None:
        """Add rows to a batch's counts. Half-siblings of one cohort are not among them."""
        first, min_age = self.settings.first_year, self.settings.min_age
        kernels.add_parent_offspring(*parent_offspring, self.constants.phi, first, min_age, counts)
        kernels.add_half_siblings(*half_siblings, first, counts)

    def fit(
        self, parent_offspring: Floats, half_siblings: Floats, last_cohort: int, last_capture: int
    ) -> AdultFit:
        """Find the mode of one set of data."""
        counts = self.counts(parent_offspring, half_siblings, last_cohort, last_capture)
        search = self.search(counts)
        return AdultFit(
            years=np.arange(search.tro.shape[1], dtype=float) + self.settings.first_year,
            tro=search.tro[0],
            mortality=search.mortality[0],
            last_cohort=last_cohort,
            parent_offspring_pairs=float(counts.pop_pairs.sum()),
            half_sibling_pairs=float(counts.hsp_pairs.sum()),
            gradient=float(search.gradient[0]),
        )

    def search(self, counts: kernels.Counts, near: Search | None = None) -> Search:
        """A batch's modes, from ``near``, and failing that from two fixed points."""
        s, (count, fitted) = self.settings, counts.pop_pairs.shape
        years = fitted + s.projected_years

        def run(x: Floats, inverse: Floats, data: kernels.Counts) -> Search:
            found = kernels.minimise_each(x, inverse, data, self.constants, s.max_iterations, years)
            return Search(x, inverse, *found)

        offsets = list(_STARTS)
        start = _extended(near, count, fitted) if near else _fixed_start(counts, offsets.pop(0))
        search = run(*start, counts)
        for offset in offsets:
            failed = ~(search.gradient < kernels.GRADIENT_TOLERANCE)
            if failed.any():
                retried = kernels.Counts(*(array[failed] for array in counts))
                for whole, part in zip(
                    search, run(*_fixed_start(retried, offset), retried), strict=True
                ):
                    whole[failed] = part
        return search


class Refits:
    """The fits of a batch of replicates, decision after decision.

    Each starts from its replicate's last mode, and the first from that of the real data. So a
    result does not depend on which other replicates are in the batch.
    """

    def __init__(self, model: AdultModel, replicates: int) -> None:
        self.model, self.replicates = model, replicates
        self._simulated = _no_counts(replicates, 0)
        self._waiting: tuple[Pairs, Pairs] | None = None
        self._last: Search | None = None

    def fit(
        self,
        real: tuple[Floats, Floats],
        news: tuple[Pairs, Pairs],
        last_cohort: int,
        last_capture: int,
    ) -> Floats:
        """TRO by replicate and year, or NaN where a fit has not converged.

        The data are parent-offspring pairs and half-siblings: all the real ones, and the new.
        """
        model = self.model
        known = model.counts(*real, last_cohort, last_capture)
        counts = _no_counts(self.replicates, known.pop_pairs.shape[1])
        for longer, earlier in zip(counts, self._simulated, strict=True):
            longer[tuple(map(slice, earlier.shape))] = earlier
        model.add(*self._due(*news, last_cohort, last_capture), counts)
        self._simulated = counts
        counts = kernels.Counts(*map(np.add, counts, known))
        self._last = model.search(counts, self._last or model.search(known))
        pairs = counts.pop_pairs.sum(axis=1) + counts.hsp_pairs.sum(axis=(1, 2))
        converged = _converged(pairs, self._last.gradient)
        return np.where(converged[:, None], self._last.tro, np.nan)

    def _due(
        self, pops: Pairs, hsps: Pairs, last_cohort: int, last_capture: int
    ) -> tuple[Pairs, Pairs]:
        """Rows wait for a later fit where the procedure's lags are longer than the sampling's."""
        if self._waiting:
            pops, hsps = self._waiting[0].then(pops), self._waiting[1].then(hsps)
        late_pops = (pops.keys[:, 0] > last_cohort) | (pops.keys[:, 1] > last_capture)
        late_hsps = np.maximum(*hsps.keys.T) > last_cohort
        if not (late_pops.any() or late_hsps.any()):
            self._waiting = None
            return pops, hsps
        self._waiting = pops.where(late_pops), hsps.where(late_hsps)
        return pops.where(~late_pops), hsps.where(~late_hsps)


def _converged(pairs: float | Floats, gradient: float | Floats) -> Bools:
    """Whether a search found a mode. With no pairs at all, the likelihood has none."""
    return np.asarray((pairs > 0) & (gradient < kernels.GRADIENT_TOLERANCE))


def _no_counts(replicates: int, years: int) -> kernels.Counts:
    shapes = (), (3,), (years,), (years,)
    return kernels.Counts(*(np.zeros((replicates, years, *shape)) for shape in shapes))


def _fixed_start(counts: kernels.Counts, offset: float) -> tuple[Floats, Floats]:
    count, fitted = counts.pop_pairs.shape
    x, inverse = np.zeros((count, 1 + 2 * fitted)), np.tile(np.eye(1 + 2 * fitted), (count, 1, 1))
    x[:, 0] = math.log(_USUAL_RECRUITS) + offset
    # The priors have unit curvature, and each pair adds one to that of log recruitment.
    inverse[:, 0, 0] = 1 / (1 + counts.pop_pairs.sum(axis=1) + counts.hsp_pairs.sum(axis=(1, 2)))
    return x, inverse


def _extended(near: Search, count: int, fitted: int) -> tuple[Floats, Floats]:
    """Earlier modes as starts. The years added since then start at their prior."""
    size, before = 1 + 2 * fitted, near.x.shape[1] // 2
    x, inverse = np.zeros((count, size)), np.zeros((count, size, size))
    inverse[:, np.arange(size), np.arange(size)] = 1.0
    recruits = slice(1 + before)
    places = (recruits, recruits), (slice(1 + fitted, 1 + fitted + before), slice(1 + before, None))
    for rows, old_rows in places:
        x[:, rows] = near.x[:, old_rows]
        for columns, old_columns in places:
            inverse[:, rows, columns] = near.inverse[:, old_rows, old_columns]
    return x, inverse
