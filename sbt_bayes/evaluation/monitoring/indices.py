"""The future of every fitted index but CPUE, by the distribution that it was fitted with."""

from functools import cached_property

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.evaluation.operating_model.errors import continue_series, error_scale
from sbt_bayes.evaluation.operating_model.population import State
from sbt_bayes.evaluation.operating_model.random_numbers import Stream, Streams
from sbt_bayes.evaluation.operating_model.scenarios import ScenarioInputs
from sbt_bayes.evaluation.operating_model.starts import InitialStates
from sbt_bayes.procedures.settings import MonitoringDesign

# An index's terms are those of its log q's continuation, and then these.
_TIME, _SD, _POWER, _IS_IN_WEIGHT = range(5, 9)


class IndexSampler:
    """Each is ``q sum(weights N)^power`` at its time of year, with lognormal error."""

    def __init__(
        self,
        scenario_inputs: ScenarioInputs,
        initial: InitialStates,
        state: State,
        streams: Streams,
        design: MonitoringDesign,
    ) -> None:
        self._design = design
        self._scenario_inputs, self._initial, self._state, self._streams = (
            scenario_inputs,
            initial,
            state,
            streams,
        )

    def values(self, name: str, years: int) -> Floats:
        """By replicate, for the first projected years. They must have been fished."""
        scenario_inputs, state, number = (
            self._scenario_inputs,
            self._state,
            self._scenario_inputs.indices.index(name),
        )
        terms = self._initial.index_terms[:, number, :, None]
        first = scenario_inputs.first_year - scenario_inputs.plan.origin
        start, middle, survival = (x[:, first : first + years] for x in state[:3])
        fish = numbers_at(terms[:, _TIME, None], start, middle, survival)
        # A change of growth moves all weights by about the stock's own proportion.
        heavier = (
            scenario_inputs.weight_change[scenario_inputs.future.epoch[:years]]
            ** terms[:, _IS_IN_WEIGHT, None]
        )
        seen = (fish * heavier * self._initial.index_weights[:, number, None]).sum(axis=-1)
        index = np.exp(self._log_multiplier[:, :years, number]) * seen ** terms[:, _POWER]
        stands_as_cpue = number == 0 and not scenario_inputs.is_tuna
        index *= scenario_inputs.catchability[:years] if stands_as_cpue else 1
        return np.where(self.effort[:years, number] > 0, index, np.nan)

    @cached_property
    def effort(self) -> Floats:
        """The design's multiplier by year and index. One that stands as CPUE has both names."""
        scenario_inputs, first = self._scenario_inputs, self._scenario_inputs.first_year
        years = first + np.arange(len(scenario_inputs.catchability))
        effort = np.column_stack(
            [self._design.effort(x, years, first) for x in scenario_inputs.indices]
        )
        if not scenario_inputs.is_tuna:
            effort[:, 0] *= self._design.effort("cpue", years, first)
        return effort

    @cached_property
    def _log_multiplier(self) -> Floats:
        """Log q and the error, by replicate, year and index."""
        scenario_inputs, terms = self._scenario_inputs, self._initial.index_terms
        normal = self._streams.normal(
            Stream.INDICES, len(scenario_inputs.catchability), terms.shape[1], 2
        )
        log_q = continue_series(terms[..., :_TIME], normal[..., 0] * scenario_inputs.process_error)
        sd = terms[:, None, :, _SD] * error_scale(self.effort)
        return log_q + sd * normal[..., 1] * scenario_inputs.observation_error


def numbers_at(time_of_year: Floats, start: Floats, middle: Floats, survival: Floats) -> Floats:
    """The fish alive, where they die at a steady rate within each half of the year."""
    early, late = 2 * np.minimum(time_of_year, 0.5), np.maximum(2 * time_of_year - 1, 0)
    # As a weighted geometric mean, which divides by none of a collapsed stock's numbers.
    return np.asarray(start ** (1 - early) * middle ** (early - late) * (start * survival) ** late)
