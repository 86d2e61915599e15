"""How charts look, and how one becomes a file."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unicodedata import east_asian_width

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpc.arrays import Floats

BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#8a929b"
COLOURS = (BLUE, ORANGE, "#2e9e6b", "#9a5bb5", "#c9455a", "#7a6a4f")
_WIDTH = 5.0
"""Inches. Narrow enough that the text can still be read on a phone."""
_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "cpc",
    "text.parse_math": False,
}


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    figure: Figure

    def rendered(self, kind: str) -> bytes:
        content = io.BytesIO()
        self.figure.savefig(
            content, format=kind, dpi=200, metadata={"Date": None, "Creator": "cpc report"} if kind == "svg" else None
        )
        return content.getvalue()

    def inline(self, svg: bytes) -> str:
        """Without the prologue, and with ids that no other chart on the page has."""
        text = re.sub(
            r"<metadata>.*?</metadata>|<style.*?</style>", "", svg.decode()[svg.index(b"<svg") :], flags=re.DOTALL
        )
        return re.sub(r"<[^>]+>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{self.name}-", tag[0]), text)


@contextmanager
def styled() -> Iterator[None]:
    """Draw with Matplotlib's own defaults and cpc's style, whatever the user has set. No chart uses the backend."""
    defaults = {key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text, in its own fonts.
        yield


def figure(height: float = 3.1) -> Figure:
    return Figure((_WIDTH, height), layout="constrained")


def rows(labels: Sequence[str], per_row: float = 0.22, more: float = 0.0) -> tuple[Figure, Axes]:
    """Axes with a labelled row for each, from the top."""
    axes = (own := figure(0.65 + more + per_row * len(labels))).subplots()
    axes.set_yticks(range(len(labels)), [short(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="x")
    return own, axes


def forest(axes: Axes, groups: dict[str, tuple[Floats, Floats]]) -> None:
    """Each group's estimate and standard error in each row, as a 95% interval."""
    offsets, marks = np.linspace(-0.25, 0.25, len(groups)) * (len(groups) > 1), []
    for k, (values, errors) in enumerate(groups.values()):
        style: Any = {"fmt": "o", "color": COLOURS[k % len(COLOURS)], "markersize": 3.5, "linewidth": 1.2}
        marks.append(axes.errorbar(values, np.arange(len(values)) + offsets[k], xerr=1.96 * errors, **style))
    axes.axvline(0, color=GREY, linewidth=0.8)
    if len(groups) > 1:
        legend(axes, marks, list(groups))


def legend(axes: Axes, marks: Sequence[Any], labels: Sequence[str]) -> None:
    assert axes.figure is not None
    columns = 3 if sum(sorted(map(len, labels))[-3:]) < 40 else 2
    # A space, as Matplotlib hides a label that starts with an underscore.
    axes.figure.legend(
        marks,
        [f" {short(label, 24)}" for label in labels],
        loc="outside upper center",
        ncols=columns,
        handletextpad=0.2,
    )


def short(label: str, most: int = 28) -> str:
    """Shortened in the middle, as names often differ at their ends. Wide letters count double."""
    label = "".join(character if character.isprintable() else " " for character in label)
    most = most // 2 if any(east_asian_width(character) in "WF" for character in label) else most
    return label if len(label) <= most else f"{label[: most // 2 - 1]}…{label[-(most // 2) :]}"


def of_all(shown: int, total: int, which: str) -> str:
    return f" These are the {shown} {which} of {total:,}." * (shown < total)
