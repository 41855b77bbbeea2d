"""Which of a PyMC model's parameters are variances, which have no estimate at the joint mode.

They are told from the graph of the log density. A positive parameter is one if it either

- both scales a term of many other parameters and has its own logarithm taken, as an SD has in any
  density of a location and a scale; or
- multiplies a vector of parameters, as in the non-centred form ``sd * z``.

To take another parameter for a variance does no harm: its estimate is then the marginal one too.
"""

from collections.abc import Collection
from typing import Any

from pytensor.graph.traversal import toposort

from sbt_bayes.core.arrays import Tensor
from sbt_bayes.inference.layout import Layout

# A parameter with more elements than this is a vector of effects. Each variance costs Hessians.
_MOST_ELEMENTS = 12
_MOVES = ("DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Alloc", "Reshape")
_LINEAR = (*_MOVES, "CumOp", "Join")


def variances_of(model: Any, layout: Layout, skipped: Collection[str] = ()) -> tuple[str, ...]:
    """The names of the model's variances, other than those ``skipped``."""
    positive = [v for v in layout.variables if v.lower == 0 and v.size <= _MOST_ELEMENTS]
    names = [v.name for v in positive if v.name not in skipped]
    vectors = {v.name for v in layout.variables if v.size > 1} - set(names)
    effects = {
        value
        for rv, value in model.rvs_to_values.items()
        if rv in model.free_RVs and {rv.name, value.name} & vectors
    }
    found = []
    for name in names:
        terms = [term for term in (*model.basic_RVs, *model.potentials) if term.name != name]
        value = model.rvs_to_values[model[name]]
        if terms and _is_scale(value, effects, model.logp(terms, jacobian=False)):
            found.append(name)
    return tuple(found)


def _is_scale(parameter: Tensor, effects: set[Tensor], log_density: Tensor) -> bool:
    of_parameter, linear_in_effects, of_effects = {parameter}, set(effects), set(effects)
    is_logged = scales_effects = False
    for node in toposort([log_density]):
        kind = type(getattr(node.op, "scalar_op", node.op)).__name__
        has_parameter = not of_parameter.isdisjoint(node.inputs)
        if not of_effects.isdisjoint(node.inputs):
            of_effects.update(node.outputs)
            if kind in _LINEAR and not linear_in_effects.isdisjoint(node.inputs):
                linear_in_effects.update(node.outputs)
            if has_parameter and kind == "Mul" and not linear_in_effects.isdisjoint(node.inputs):
                return True
            scales_effects |= has_parameter and kind in ("Mul", "TrueDiv", "Blockwise")
        elif has_parameter and kind == "Log":
            is_logged = True
        elif has_parameter:
            of_parameter.update(node.outputs)
    return is_logged and scales_effects
