"""Each replicate's process and observation error, and the error in its starting numbers."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sbt_bayes.core.arrays import Floats
from sbt_bayes.evaluation.operating_model.population import SURFACE_AGES, Noise, State, new_state
from sbt_bayes.evaluation.operating_model.random_numbers import Stream, Streams
from sbt_bayes.evaluation.operating_model.scenarios import ScenarioInputs
from sbt_bayes.evaluation.operating_model.starts import InitialStates
from sbt_bayes.stock.ccsbt import FISHERIES

# CCSBT's values. Older ages share the multiplier of LL1's last, as they share its selectivity.
_LONGLINE_AGES, _LONGLINE_SD, _LONGLINE_RHO = (2, 18), 0.05, 0.7
_SURFACE_SD = 0.1
_START_AGES, _START_SD = 4, 0.4
_STEP_SD = 3


class Errors(NamedTuple):
    """All that is random in some replicates, but for their close kin and their age samples."""

    noise: Noise
    start: Floats  # standard normal, for ages 1 to 4
    gene_tags: Floats  # uniform, for the first sample, the extra sample and the overdispersion


def draw_errors(
    scenario_inputs: ScenarioInputs,
    initial: InitialStates,
    streams: Streams,
    cpue_effort: Floats | float = 1.0,
) -> Errors:
    """Gene tags are by year of release, from the lag before the projection.

    ``cpue_effort`` is a monitoring design's multiplier on the data behind CPUE, by year.
    """
    years, ages = len(scenario_inputs.implementation_sd), initial.mortality.shape[1]
    rows = years + scenario_inputs.plan.sampling.lags.gene_tags
    normal = streams.normal(Stream.YEARS, rows, 3 + len(FISHERIES))
    by_fishery = normal[:, :years, 3:][..., : len(scenario_inputs.shares)]
    if (added := len(scenario_inputs.shares) - len(FISHERIES)) > 0:
        # From a stream of their own, so that adding a fishery changes no other random number.
        by_fishery = np.dstack([by_fishery, streams.normal(Stream.ADDED_FISHERIES, years, added)])
    productivity, mortality, q = np.exp(_processes(scenario_inputs, initial, streams, years + 1))
    start = streams.normal(Stream.CONVENTIONS, _START_AGES)
    edges = np.cumsum([len(range(*_LONGLINE_AGES)), len(range(*SURFACE_AGES))])
    more = streams.normal(Stream.CONVENTIONS, rows, edges[-1] + 2)
    by_longline_age, by_surface_age, for_tags = np.split(more, edges, axis=-1)

    longline, surface = np.ones((2, len(normal), years, ages))
    if scenario_inputs.varying_selectivity:
        x = _LONGLINE_SD * autoregressive(by_longline_age[:, :years], _LONGLINE_RHO)
        columns = np.minimum(np.arange(ages - _LONGLINE_AGES[0]), x.shape[-1] - 1)
        longline[..., _LONGLINE_AGES[0] :] = np.exp(x)[..., columns]
        surface[..., slice(*SURFACE_AGES)] = np.exp(_SURFACE_SD * by_surface_age[:, :years])
    catch_sd = scenario_inputs.implementation_sd[:, None]
    cpue_error = _cpue_error(scenario_inputs, initial, normal[:, :years, 1]) * error_scale(
        cpue_effort
    )
    noise = Noise(
        recruitment=normal[:, :, 0].copy(),
        cpue=np.exp(cpue_error) * q[:, :years],
        catch=np.exp(catch_sd * by_fishery - catch_sd**2 / 2),
        longline=longline,
        surface=surface,
        productivity=productivity,
        mortality=mortality,
    )
    return Errors(noise, start, ndtr(np.concatenate([normal[:, :, 2:3], for_tags], axis=-1)))


def error_scale(effort: Floats | float) -> Floats:
    """The multiplier on the SD of an index that rests on this multiple of the usual data."""
    return np.asarray(1 / np.sqrt(np.where(effort, effort, 1.0)))


def _processes(
    scenario_inputs: ScenarioInputs, initial: InitialStates, streams: Streams, years: int
) -> Floats:
    """The logs of the multipliers on recruitment, M and CPUE's q, by replicate and year."""
    terms = initial.variation
    normal: Floats = np.zeros((len(terms), years, terms.shape[1]))
    if scenario_inputs.process_error and terms[..., _STEP_SD].any():
        normal = streams.normal(Stream.PROCESSES, *normal.shape[1:])
    return np.ascontiguousarray(np.moveaxis(continue_series(terms, normal), -1, 0))


def continue_series(terms: Floats, normal: Floats) -> Floats:
    """Logarithms by replicate, year and series, from the terms of each one's continuation.

    Those are its level, its trend, and the start, step SD and autocorrelation of an AR(1) about
    them. ``terms`` is by replicate, series and term.
    """
    level, trend, departure, step_sd, rho = np.moveaxis(terms, -1, 0)
    series = np.zeros(normal.shape)
    for year in range(normal.shape[1] if terms.any() else 0):
        departure = rho * departure + step_sd * normal[:, year]
        series[:, year] = level + trend * (year + 1) + departure
    return series


def autoregressive(normal: Floats, rho: float | Floats, first: Floats | None = None) -> Floats:
    """AR(1) along the second axis, with a marginal SD of 1. ``first`` replaces its first value."""
    series = normal.copy()
    if first is not None:
        series[:, 0] = first
    for t in range(1, series.shape[1]):
        series[:, t] = rho * series[:, t - 1] + np.sqrt(1 - rho**2) * normal[:, t]
    return series


def _cpue_error(scenario_inputs: ScenarioInputs, initial: InitialStates, normal: Floats) -> Floats:
    """The log error. It goes on from the last residual, across any years that were not fitted."""
    if not scenario_inputs.observation_error:
        return np.zeros(normal.shape)
    given, rho = scenario_inputs.scenario.cpue_sd, initial.cpue_rho
    sd = initial.cpue_sd if given is None else np.full(len(rho), given)
    kept = rho ** (initial.years_since_cpue + 1)
    first = kept * initial.cpue_residual + sd * np.sqrt(1 - kept**2) * normal[:, 0]
    return autoregressive(sd[:, None] * normal, rho, first)


def starting_state(
    scenario_inputs: ScenarioInputs, initial: InitialStates, normal: Floats
) -> State:
    """The stock before its first projected year, with the error that a mode lacks."""
    last = initial.last_deviation * scenario_inputs.process_error
    state = new_state(
        initial.past,
        initial.next_numbers,
        last,
        len(scenario_inputs.implementation_sd),
        len(scenario_inputs.shares),
    )
    if scenario_inputs.start_error:
        log_error = start_error(normal, initial.sigma_R, initial.rho)
        # Age 1's year class is the last deviation. The AR(1) hands its error on to age 0.
        state.deviation[:, 0] += log_error[:, 0]
        # Each year class changes back to its birth, as gene tags are released into it at age 2.
        now = initial.past.shape[2]
        for age, multiplier in enumerate(np.exp(log_error.T), 1):
            for back in range(min(age, now) + 1):
                state.numbers[:, now - back, age - back] *= multiplier
                state.mid_year_numbers[:, now - back, age - back] *= multiplier
    return state


def start_error(normal: Floats, sigma_R: Floats, rho: Floats) -> Floats:
    """CCSBT's log multipliers on ages 1 to 4, from a standard normal number for each."""
    e2, e1 = sigma_R * np.sqrt(1 - rho**2) * normal[:, :2].T
    return np.column_stack([rho * e1 + e2, e1, _START_SD * normal[:, 2:] - _START_SD**2 / 2])
