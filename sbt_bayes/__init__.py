"""Southern bluefin tuna, from logbooks to catch advice.

The names in ``__all__`` are the public interface. They load on first use, so that the command
line starts quickly.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

# Editors and type checkers see the signatures here. A test holds the three lists equal.
if TYPE_CHECKING:
    from sbt_bayes.api.bridge import bridge
    from sbt_bayes.api.check import check
    from sbt_bayes.api.compare import compare
    from sbt_bayes.api.condition import build_model, condition
    from sbt_bayes.api.cpue import standardise_cpue
    from sbt_bayes.api.demo import demo
    from sbt_bayes.api.designs import designs
    from sbt_bayes.api.diagnose import diagnose
    from sbt_bayes.api.export import export
    from sbt_bayes.api.figures import figures
    from sbt_bayes.api.fits import load_fit, stock_at_age, to_arviz
    from sbt_bayes.api.fixed_case import fixed_case
    from sbt_bayes.api.forecast import forecast
    from sbt_bayes.api.grid import grid
    from sbt_bayes.api.metarule import metarule
    from sbt_bayes.api.project import project
    from sbt_bayes.api.recruitment import recruitment
    from sbt_bayes.api.refpoints import refpoints
    from sbt_bayes.api.replay import replay
    from sbt_bayes.api.report import write_report
    from sbt_bayes.api.review import review
    from sbt_bayes.api.reweight import reweight
    from sbt_bayes.api.sensitivities import sensitivities
    from sbt_bayes.api.simulate import simulate
    from sbt_bayes.api.study import init, run
    from sbt_bayes.api.summarise import summarise
    from sbt_bayes.api.tac import tac
    from sbt_bayes.api.tune import tune
    from sbt_bayes.core.errors import InputError

__version__ = "0.1.0"

# Threads round differently with the number of cores. Apple's Accelerate reads its limit only from
# this variable, when it is first used.
os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")

_HOMES = {
    "InputError": "core.errors",
    "standardise_cpue": "api.cpue",
    "condition": "api.condition",
    "build_model": "api.condition",
    "load_fit": "api.fits",
    "to_arviz": "api.fits",
    "stock_at_age": "api.fits",
    "replay": "api.replay",
    "sensitivities": "api.sensitivities",
    "compare": "api.compare",
    "bridge": "api.bridge",
    "reweight": "api.reweight",
    "figures": "api.figures",
    "export": "api.export",
    "summarise": "api.summarise",
    "simulate": "api.simulate",
    "grid": "api.grid",
    "diagnose": "api.diagnose",
    "project": "api.project",
    "tune": "api.tune",
    "designs": "api.designs",
    "metarule": "api.metarule",
    "review": "api.review",
    "tac": "api.tac",
    "fixed_case": "api.fixed_case",
    "recruitment": "api.recruitment",
    "refpoints": "api.refpoints",
    "forecast": "api.forecast",
    "write_report": "api.report",
    "check": "api.check",
    "init": "api.study",
    "run": "api.study",
    "demo": "api.demo",
}

__all__ = [
    "InputError",
    "bridge",
    "build_model",
    "check",
    "compare",
    "condition",
    "demo",
    "designs",
    "diagnose",
    "export",
    "figures",
    "fixed_case",
    "forecast",
    "grid",
    "init",
    "load_fit",
    "metarule",
    "project",
    "recruitment",
    "refpoints",
    "replay",
    "review",
    "reweight",
    "run",
    "sensitivities",
    "simulate",
    "standardise_cpue",
    "stock_at_age",
    "summarise",
    "tac",
    "to_arviz",
    "tune",
    "write_report",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plots":
            return import_module(f"{__name__}.plots")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
