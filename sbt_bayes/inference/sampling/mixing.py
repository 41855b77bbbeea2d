"""Rank R-hat and effective sample sizes (Vehtari et al. 2021), for many parameters at once.

ArviZ gives the same numbers, which a test holds. It takes one parameter at a time, and for a
model of 1,500 that is a fifth of the time of the sampling.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from sbt_bayes.core.arrays import Floats

LARGEST_RHAT, LEAST_ESS = 1.01, 400
_TAILS = (0.05, 0.95)


class Mixing(NamedTuple):
    """Arrays by parameter."""

    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats

    @property
    def is_enough(self) -> bool:
        """Whether every parameter is within the usual limits."""
        # NumPy's minimum passes a NaN on, where Python's can drop it.
        ess = np.minimum(self.ess_bulk.min(), self.ess_tail.min())
        return bool(self.rhat.max() <= LARGEST_RHAT and ess >= LEAST_ESS)


@np.errstate(all="ignore")
def mixing(draws: Floats) -> Floats:
    """R-hat, bulk ESS and tail ESS, as three rows, for ``draws[chain, draw, parameter]``."""
    whole = np.ascontiguousarray(draws.transpose(2, 0, 1))
    half = whole.shape[2] // 2
    x = np.concatenate([whole[..., :half], whole[..., -half:]], axis=1)
    bulk = _normal_scores(x)
    folded = _normal_scores(np.abs(x - np.median(x, axis=(1, 2), keepdims=True)))
    ends = np.quantile(whole, _TAILS, axis=(1, 2), keepdims=True)
    tail = np.minimum(*(_ess((x <= end).astype(float)) for end in ends))
    return np.array([np.maximum(_rhat(bulk), _rhat(folded)), _ess(bulk), tail])


def _normal_scores(x: Floats) -> Floats:
    """Each parameter's draws as the normal quantiles of their ranks. Ties share a mean rank."""
    flat = x.reshape(len(x), -1)
    count, order = flat.shape[1], np.argsort(flat)
    rises = np.diff(np.take_along_axis(flat, order, 1), prepend=-np.inf, append=np.inf) > 0
    place = np.arange(count)
    first = np.maximum.accumulate(np.where(rises[:, :-1], place, 0), 1)
    last = np.minimum.accumulate(np.where(rises[:, 1:], place, count - 1)[:, ::-1], 1)[:, ::-1]
    by_half_rank = ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, by_half_rank[first + last], 1)
    return scores.reshape(x.shape)


def _rhat(x: Floats) -> Floats:
    length = x.shape[2]
    within, between = x.var(axis=2, ddof=1).mean(axis=1), x.mean(axis=2).var(axis=1, ddof=1)
    return np.asarray(np.sqrt((length - 1) / length + between / within))


def _ess(x: Floats) -> Floats:
    """From the autocorrelations, summed in pairs while those stay positive (Geyer's rule)."""
    length, count, means = x.shape[2], x[0].size, x.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(x - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, :length] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    rho = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    rho[:, 0] = 1
    most = max((length - 1) // 2, 1)
    even, pairs = rho[:, : 2 * most : 2], rho[:, : 2 * most].reshape(len(x), most, 2).sum(axis=2)
    ended = ~(pairs > 0)
    ended[:, -1] = True
    end, each = ended.argmax(axis=1), np.arange(len(x))
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(most) < end[:, None])
    last = np.where(pairs[each, end] >= 0, even[each, end], np.maximum(even[each, end], 0))
    return np.asarray(count / np.maximum(2 * kept.sum(axis=1) - 1 + last, 1 / np.log10(count)))
