"""The look of every plot, and its way into a file. Users' names are drawn as typed."""

import io
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from matplotlib import font_manager, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#f0e442",
)
ALIKE = {BLUE: SKY, SKY: BLUE, ORANGE: RED, RED: ORANGE}  # once one of them is faded
# For a station with more classes than that.
MORE_COLOURS = ("#332288", "#882255", "#999933", "#7f4f24", "#a6dba0", "#aa4499", "#444444")
INK, GREY, PALE = "#1c2430", "#667085", "#e4e7ec"

_FONT = "DejaVu Sans"  # it comes with matplotlib
_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "svg.fonttype": "none",  # text stays text, and the viewer finds the glyphs
    "svg.hashsalt": "qnet",
    "pdf.fonttype": 42,
    "font.size": 9.5,
    "axes.titlesize": 11.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "text.color": INK,
    "legend.frameon": False,
}
_NO_METADATA: dict[str, Any] = {
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "pdf": {"CreationDate": None},
}
FORMATS = ("png", "svg", "pdf")

Drawing = Callable[[Axes], None]


@dataclass(frozen=True)
class Picture:
    content: bytes
    missing: str  # the characters that no installed font can draw


def render(drawing: Drawing, form: str, inches: tuple[float, float]) -> Picture:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=inches, layout="constrained")
        drawing(figure.add_subplot())
        missing = _choose_fonts(figure.findobj(Text))
        file = io.BytesIO()
        figure.savefig(file, format=form, dpi=200, metadata=_NO_METADATA.get(form))
    return Picture(file.getvalue(), "" if form == "svg" else missing)


def add_legend(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Below the plot."""
    columns = 2 if max(len(label) for _, label in entries) <= 26 else 1
    _legend(axes.figure, entries, loc="outside lower center", ncols=columns, fontsize=9)


def add_side_legend(axes: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    _legend(axes, entries, **place, fontsize=8.5, labelspacing=0.2, handlelength=1.4)


def _legend(owner: Any, entries: Sequence[tuple[Artist, str]], **layout: Any) -> None:
    """Labels are set afterwards, as matplotlib may hide one that starts with _."""
    legend = owner.legend([handle for handle, _ in entries], ["-"] * len(entries), **layout)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)


def panels(axes: Axes, count: int) -> list[Axes]:
    """So many in its place, one above another, that share the horizontal axis."""
    figure = axes.figure
    axes.remove()
    return list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])


def short(name: str, most: int = 24) -> str:
    """A long name loses its middle, since names often differ only at one end."""
    half = (most - 1) // 2
    return name if len(name) <= most else f"{name[:half]}…{name[-half:]}"


def _choose_fonts(texts: Sequence[Text]) -> str:
    """Add installed fonts until all characters are covered. Returns those that are not."""
    missing = _lacking(font_manager.findfont(_FONT), {c for t in texts for c in t.get_text()})
    families = [_FONT]
    for file in sorted(font_manager.findSystemFonts()) if missing else ():
        with suppress(OSError, RuntimeError, ValueError):  # a damaged font, or one of bitmaps
            if (left := _lacking(file, missing)) != missing:
                font_manager.fontManager.addfont(file)
                families.append(font_manager.get_font(file).family_name)
                missing = left
        if not missing:
            break
    for text in texts:
        text.set_fontfamily([*families, "sans-serif"])
    return "".join(sorted(missing))


def _lacking(file: str, characters: set[str]) -> set[str]:
    font = font_manager.get_font(file)
    return {c for c in characters if not c.isspace() and not font.get_char_index(ord(c))}
