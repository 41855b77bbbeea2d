"""One look for every figure. Nothing here touches Matplotlib's global state."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, BLACK = COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#000000",
)  # fmt: skip
GREY = "#777777"


def panels(count: int = 1, columns: int = 1, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, with ``count`` panels, each row ``height`` inches high."""
    rows = -(-count // columns)
    figure = Figure(figsize=(9, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for panel in axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#E8E8E8", linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def band(
    panel: Axes, x: Any, median: Any, lower: Any, upper: Any, colour: str = BLUE, label: str = ""
) -> None:
    """A line inside a shaded interval."""
    x = np.asarray(x, dtype=float)
    panel.fill_between(x, lower, upper, color=colour, alpha=0.22, linewidth=0)
    panel.plot(x, median, color=colour, label=literal(label) if label else None)


def literal(text: str) -> str:
    """A user's text, safe from being read as mathematics or hidden from a legend."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def stamp(figure: Figure, simulated: bool, converged: bool = True) -> None:
    """Say on a figure itself what must not be lost when it is copied out."""
    labels = ["Simulated data"] * simulated + ["The fit has not converged"] * (not converged)
    if labels:
        figure.suptitle(". ".join(labels), x=0.995, ha="right", fontsize="small")
