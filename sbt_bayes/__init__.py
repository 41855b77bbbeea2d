"""Southern bluefin tuna, from logbooks to catch advice.

The names in ``__all__`` are the public interface. They load on first use, so that the command
line starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "core.errors",
    "standardise_cpue": "api.cpue",
    "condition": "api.condition",
    "build_model": "api.condition",
    "load_fit": "api.fits",
    "simulate": "api.simulate",
    "grid": "api.grid",
    "diagnose": "api.diagnose",
    "project": "api.project",
    "tune": "api.tune",
    "metarule": "api.metarule",
    "tac": "api.tac",
    "fixed_case": "api.fixed_case",
    "recruitment": "api.recruitment",
    "refpoints": "api.refpoints",
    "forecast": "api.forecast",
    "write_report": "api.report",
    "init": "api.study",
    "run": "api.study",
    "demo": "api.demo",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
