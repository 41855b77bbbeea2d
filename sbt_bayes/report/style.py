"""One look for every figure. Nothing here touches Matplotlib's global state."""

from __future__ import annotations

import io
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

# Matplotlib is slow to load, so that waits for the first figure.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, BLACK = COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#000000",
)  # fmt: skip
GREY = "#777777"
# Yellow is too pale for a line.
LINE_COLOURS = [colour for colour in COLOURS if colour != YELLOW]
# Those of Windows, macOS and Linux. Matplotlib's own font has no Japanese.
_JAPANESE_FONTS = (
    "Yu Gothic", "Meiryo", "MS Gothic", "Hiragino Sans", "Hiragino Maru Gothic Pro",
    "Noto Sans CJK JP", "Noto Sans JP", "IPAexGothic", "IPAGothic", "TakaoGothic", "VL Gothic",
)  # fmt: skip


def panels(
    count: int = 1, columns: int = 1, height: float = 3.4, width: float = 9
) -> tuple[Figure, list[Axes]]:
    """A figure of ``count`` panels, each row ``height`` inches high. By default it fills a page."""
    from matplotlib.figure import Figure

    rows = -(-count // columns)
    figure = Figure(figsize=(width, height * rows), layout="constrained")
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


def png(figure: Figure) -> bytes:
    """A figure as an image. Japanese takes an installed font, or shows as boxes without one."""
    from matplotlib.font_manager import fontManager
    from matplotlib.text import Text

    installed = {font.name for font in fontManager.ttflist}
    if fallback := [name for name in _JAPANESE_FONTS if name in installed][:1]:
        for text in figure.findobj(Text):
            text.set_fontfamily([*text.get_fontfamily(), *fallback])
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        # Saving draws a figure twice unless its layout is already fixed.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format="png", dpi=110)
    return image.getvalue()
