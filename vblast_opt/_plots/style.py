"""The look of every figure: one column of an IEEE paper, with users' words drawn as they were typed."""

import sys
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from .._text import printable_line
from .._warnings import warn
from .pictures import PRINT_DPI, PRINT_SETTINGS

_SCREEN_DPI = 150
_MISSING = "□"
_MOST_NAMED = 12
_FONTS = ["STIXGeneral", "DejaVu Sans"]  # both come with matplotlib, and the first matches Times
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "text.usetex": False,
    "savefig.dpi": PRINT_DPI,
}


def paper_style() -> AbstractContextManager[None]:
    """A font that the user has chosen in `rcParams` is kept."""
    is_default = all(mpl.rcParams[key] == mpl.rcParamsDefault[key] for key in ("font.family", "font.sans-serif"))
    fonts: dict[Any, Any] = {"font.family": _FONTS, "mathtext.fontset": "stix"} if is_default else {}
    return mpl.rc_context(_STYLE | PRINT_SETTINGS | fonts)


class PaperFigure(Figure):
    """It keeps its fonts and resolution also when the user saves it later."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with paper_style():
            super().savefig(*arguments, **keywords)


def new_figure(size: tuple[float, float], on_screen: bool = False) -> Figure:
    """Call it inside `paper_style`. Only a figure `on_screen` is known to pyplot, which shows it and keeps it alive."""
    settings: dict[str, Any] = {"figsize": size, "dpi": _SCREEN_DPI, "layout": "constrained"}
    if not on_screen:
        return PaperFigure(**settings)
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=PaperFigure, **settings)


def in_notebook() -> bool:
    return "ipykernel" in sys.modules


def literal(text: str) -> str:
    """The text, such that matplotlib reads no mathematics into it."""
    return printable_line(text).replace("$", r"\$")


def check_glyphs(axes: Axes) -> None:
    """Draw a box for each letter that the fonts lack, and warn once, where matplotlib would warn for each."""
    lacking: dict[str, None] = {}
    legend = axes.get_legend()
    texts: list[Text] = [axes.title, axes.xaxis.label, axes.yaxis.label, *(legend.get_texts() if legend else ())]
    for text in [*texts, *axes.get_xticklabels(), *axes.get_yticklabels()]:
        text.set_usetex(False)
        if text.get_text().isascii():
            continue
        wanted = (font_manager.FontProperties(family=[family]) for family in text.get_fontfamily())
        fonts = [font_manager.get_font(font_manager.findfont(one)) for one in wanted]
        letters = [letter for letter in text.get_text() if not letter.isascii()]
        missing = dict.fromkeys(one for one in letters if not any(font.get_char_index(ord(one)) for font in fonts))
        text.set_text("".join(_MISSING if letter in missing else letter for letter in text.get_text()))
        lacking |= missing
    if lacking:
        named = "".join(list(lacking)[:_MOST_NAMED]) + ("…" if len(lacking) > _MOST_NAMED else "")
        warn(
            f"the plot's font lacks the letters {named}, which are drawn as {_MISSING}. Name a font that has them as "
            "font.family in matplotlib's rcParams or matplotlibrc, or give other labels"
        )
