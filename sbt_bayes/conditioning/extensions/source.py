"""The problems that follow from the inputs, with a user's extensions or without any."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import xarray as xr

from sbt_bayes.conditioning.extensions.code import Extension
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.conditioning.prepare import prepare

if TYPE_CHECKING:
    from sbt_bayes.conditioning.extensions.building import ExtendedModel


class Extensions:
    """Any number of extensions. With none, nothing here imports PyMC."""

    def __init__(self, extensions: Sequence[Extension] = ()) -> None:
        self.extensions = list(extensions)
        self.kinds = [x.code for x in extensions if isinstance(x.code, DataKind)]

    def __bool__(self) -> bool:
        return bool(self.extensions)

    @cached_property
    def model(self) -> "ExtendedModel":
        """What builds and compiles the PyMC model."""
        from sbt_bayes.conditioning.extensions.building import ExtendedModel

        return ExtendedModel(self.extensions)

    def prepare(self, inputs: xr.DataTree, settings: ModelSettings) -> Problem:
        """The problem of fitting these inputs under these settings."""
        return self.model.prepare(inputs, settings) if self else prepare(inputs, settings)

    def predictive_groups(self, problem: Problem, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        """The groups that a fit gains."""
        return self.model.predictive_groups(problem, posterior) if self else {}
