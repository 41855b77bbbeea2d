"""One look for every figure. Nothing here touches Matplotlib's global state."""

from __future__ import annotations

import io
import textwrap
import unicodedata
import warnings
from collections.abc import Sequence
from functools import partial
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
# The tuna commissions' green, orange, yellow and red, by whether the stock is above its level at
# MSY and whether F is.
KOBE_COLOURS = {(1, 0): "#2DB84D", (1, 1): "#FF9900", (0, 0): "#FFEE00", (0, 1): "#EE2222"}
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


def wrapped(text: str, width: int = 30) -> str:
    """A user's name, broken into lines that fit a panel. Japanese letters count as two."""
    is_wide = any(unicodedata.east_asian_width(letter) == "W" for letter in text)
    return literal(textwrap.fill(text, width // 2 if is_wide else width))


def year_axis(panel: Axes, ticks: int = 6) -> None:
    """Label the horizontal axis with whole years."""
    from matplotlib.ticker import MaxNLocator

    panel.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    panel.set_xlabel("Year")


def bubble_key(
    figure: Figure, entries: Sequence[tuple[str, float, str, str]], title: str = ""
) -> None:
    """The key of a bubble plot. An entry is its label, its area, and its face and edge colours."""
    from matplotlib.lines import Line2D

    marks = [
        Line2D([], [], linestyle="", marker="o", ms=area**0.5, mfc=face, mec=edge, mew=0.5)
        for _, area, face, edge in entries
    ]
    figure.legend(
        marks,
        [entry[0] for entry in entries],
        loc="outside lower center",
        ncols=len(entries),
        frameon=False,
        title=title,
    )


def kobe_quadrants(panel: Axes, right: float, top: float, x: Any, y: Any, of_what: str) -> None:
    """Colour a Kobe plot, and give the share of the points ``x`` and ``y`` in each quadrant."""
    from matplotlib.patches import Patch

    marks = []
    for (is_above, is_overfishing), colour in KOBE_COLOURS.items():
        across, up = [(0, 1), (1, right)][is_above], [(0, 1), (1, top)][is_overfishing]
        panel.fill_between(across, *up, color=colour, alpha=0.45, linewidth=0)
        share = np.mean(((x >= 1) == is_above) & ((y > 1) == is_overfishing))
        marks.append(Patch(color=colour, alpha=0.6, linewidth=0, label=f"{share:.0%}"))
    panel.legend(handles=marks, title=of_what, loc="upper right", fontsize="small", framealpha=0.9)
    panel.set(xlim=(0, right), ylim=(0, top))


def png(figure: Figure) -> bytes:
    """A figure as an image for the screen."""
    return image(figure, "png", 110)


def image(figure: Figure, format: str, dpi: int) -> bytes:
    """The content of a figure's file. Japanese shows as boxes if no installed font has it."""
    _add_japanese_font(figure)
    content = io.BytesIO()
    # With no date in it, the same figure gives the same PDF.
    metadata = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(format)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        # Saving draws a figure twice unless its layout is already fixed.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(content, format=format, dpi=dpi, metadata=metadata)
    return content.getvalue()


def for_notebooks(figure: Figure) -> Figure:
    """The figure, ready to hand to a user. A notebook shows it, although pyplot did not make it."""
    _add_japanese_font(figure)
    figure._repr_png_ = partial(png, figure)  # type: ignore[attr-defined]
    return figure


def _add_japanese_font(figure: Figure) -> None:
    from matplotlib.font_manager import fontManager
    from matplotlib.text import Text

    installed = {font.name for font in fontManager.ttflist}
    if fallback := [name for name in _JAPANESE_FONTS if name in installed][:1]:
        for text in figure.findobj(Text):
            # Some of those fonts have no bold, and Matplotlib would say so each time.
            if text.get_fontweight() == "bold" and text.get_text().isascii():
                continue
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *fallback])))
