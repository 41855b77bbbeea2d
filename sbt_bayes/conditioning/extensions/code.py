"""One extension, as the user gave it."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.core.compiled import code_digest
from sbt_bayes.core.errors import InputError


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
        definition = given if hasattr(given, "__name__") else type(given)
        if not (callable(given) or isinstance(given, DataKind)):
            raise InputError(f"Extension {given!r}: give a function, a DataKind, or 'module:name'.")
        name = name or definition.__name__
        try:
            code = given() if isinstance(given, type) and issubclass(given, DataKind) else given
        except TypeError as error:
            raise InputError(f"Extension '{name}': {error}. Add what it lacks.") from None
        try:
            source = source or inspect.getsource(definition).encode()
        except (OSError, TypeError):
            source = code_digest(definition).encode()
        return cls(name, code, hashlib.sha256(source).hexdigest(), folder)
