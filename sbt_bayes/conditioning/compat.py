"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import warnings
from typing import Any

import xarray as xr

with warnings.catch_warnings():
    # ArviZ 0.23 announces its successor on import.
    warnings.simplefilter("ignore", FutureWarning)
    import arviz
    import pymc
    from pytensor.graph.op import Op

__all__ = ["GRADIENT_METHOD", "arviz", "as_tree", "for_arviz", "pymc"]

GRADIENT_METHOD = "pullback" if hasattr(Op, "pullback") else "L_op"
_ARVIZ_1 = not arviz.__version__.startswith("0.")


def as_tree(trace: Any) -> xr.DataTree:
    """What PyMC or nutpie returned, as a DataTree."""
    if isinstance(trace, xr.DataTree):
        return trace
    return xr.DataTree.from_dict({group: trace[group] for group in trace.groups()})


def for_arviz(**groups: xr.Dataset) -> Any:
    """Groups in the container that this ArviZ takes."""
    return xr.DataTree.from_dict(groups) if _ARVIZ_1 else arviz.InferenceData(**groups)
