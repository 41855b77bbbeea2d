"""Southern bluefin tuna, from logbooks to catch advice.

The names in ``__all__`` are the public interface. They load on first use, so that the command
line starts quickly.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

# Editors and type checkers see the signatures here. A test holds the three lists equal.
if TYPE_CHECKING:
    from sbt_bayes.api.advice.designs import designs
    from sbt_bayes.api.advice.fixed_case import fixed_case
    from sbt_bayes.api.advice.metarule import metarule
    from sbt_bayes.api.advice.project import project
    from sbt_bayes.api.advice.review import review
    from sbt_bayes.api.advice.tac import tac
    from sbt_bayes.api.advice.tune import tune
    from sbt_bayes.api.assessment.bridge import bridge
    from sbt_bayes.api.assessment.compare import compare
    from sbt_bayes.api.assessment.condition import build_model, condition
    from sbt_bayes.api.assessment.diagnose import diagnose
    from sbt_bayes.api.assessment.export import export
    from sbt_bayes.api.assessment.fits import load_fit, stock_at_age, to_arviz
    from sbt_bayes.api.assessment.grid import grid
    from sbt_bayes.api.assessment.replay import replay
    from sbt_bayes.api.assessment.reweight import reweight
    from sbt_bayes.api.assessment.sensitivities import sensitivities
    from sbt_bayes.api.assessment.simulate import simulate
    from sbt_bayes.api.check import check
    from sbt_bayes.api.cpue import standardise_cpue
    from sbt_bayes.api.demo import demo
    from sbt_bayes.api.figures import figures
    from sbt_bayes.api.fra.forecast import forecast
    from sbt_bayes.api.fra.recruitment import recruitment
    from sbt_bayes.api.fra.refpoints import refpoints
    from sbt_bayes.api.report import write_report
    from sbt_bayes.api.study import init, run
    from sbt_bayes.api.summarise import summarise
    from sbt_bayes.core.errors import InputError

__version__ = "0.1.0"

# Threads round differently with the number of cores. Apple's Accelerate reads its limit only from
# this variable, when it is first used.
os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")

_HOMES = {
    "InputError": "core.errors",
    "standardise_cpue": "api.cpue",
    "condition": "api.assessment.condition",
    "build_model": "api.assessment.condition",
    "load_fit": "api.assessment.fits",
    "to_arviz": "api.assessment.fits",
    "stock_at_age": "api.assessment.fits",
    "replay": "api.assessment.replay",
    "sensitivities": "api.assessment.sensitivities",
    "compare": "api.assessment.compare",
    "bridge": "api.assessment.bridge",
    "reweight": "api.assessment.reweight",
    "figures": "api.figures",
    "export": "api.assessment.export",
    "summarise": "api.summarise",
    "simulate": "api.assessment.simulate",
    "grid": "api.assessment.grid",
    "diagnose": "api.assessment.diagnose",
    "project": "api.advice.project",
    "tune": "api.advice.tune",
    "designs": "api.advice.designs",
    "metarule": "api.advice.metarule",
    "review": "api.advice.review",
    "tac": "api.advice.tac",
    "fixed_case": "api.advice.fixed_case",
    "recruitment": "api.fra.recruitment",
    "refpoints": "api.fra.refpoints",
    "forecast": "api.fra.forecast",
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
