"""A user's extensions as they were given, and the problems that follow with or without them."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.core.compiled import code_digest
from sbt_bayes.core.errors import InputError

if TYPE_CHECKING:
    from sbt_bayes.conditioning.extensions import ExtendedModel


@dataclass(frozen=True, eq=False)
class Extension:
    """A function of the stock, or a kind of data."""

    name: str
    code: Callable[..., Any] | DataKind[Any]
    code_hash: str
    folder: Path | None = None
    """Where its relative paths start, if not in the working folder."""

    @classmethod
    def of(
        cls, given: Any, name: str = "", source: bytes = b"", folder: Path | None = None
    ) -> "Extension":
        """From a function, a kind of data or its class. ``source`` is its file's, if known."""
        own = given if hasattr(given, "__name__") else type(given)
        if not (callable(given) or isinstance(given, DataKind)):
            raise InputError(f"Extension {given!r}: give a function, a DataKind, or 'module:name'.")
        name = name or own.__name__
        try:
            code = given() if isinstance(given, type) and issubclass(given, DataKind) else given
        except TypeError as error:
            raise InputError(f"Extension '{name}': {error}. Add what it lacks.") from None
        try:
            source = source or inspect.getsource(own).encode()
        except (OSError, TypeError):
            source = code_digest(own).encode()
        return cls(name, code, hashlib.sha256(source).hexdigest(), folder)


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
        from sbt_bayes.conditioning.extensions import ExtendedModel

        return ExtendedModel(self.extensions)

    def prepare(self, inputs: xr.DataTree, settings: ModelSettings) -> Problem:
        """The problem of fitting these inputs under these settings."""
        return self.model.prepare(inputs, settings) if self else prepare(inputs, settings)

    def predictive_groups(self, problem: Problem, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        """The groups that a fit gains."""
        return self.model.predictive_groups(problem, posterior) if self else {}
