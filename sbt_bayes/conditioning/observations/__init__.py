"""The kinds of data. Each module that defines ``KIND`` is one, and nothing else names them."""

import pkgutil
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sbt_bayes.conditioning.observations.kind import DataKind


@cache
def built_in_kinds() -> "tuple[DataKind[Any], ...]":
    """Every kind in this package, in order."""
    modules = (
        import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    )
    kinds = [module.KIND for module in modules if hasattr(module, "KIND")]
    return tuple(sorted(kinds, key=lambda kind: (kind.order, kind.name)))
