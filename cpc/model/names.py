"""Parameter names and report headings that more than one module needs."""

import math
import re
from collections.abc import Iterable

MEANS = "Coefficients"
SLOPES = "Covariate slopes"
SMOOTHING = "Loyalty"
SEGMENTS = "Segments"
LINK = "Dataset link"

_SHARE = (0.0, 1.0)
_LIMITS = {"sd": (0.0, math.inf), "scale": (0.0, math.inf), "corr": (-1.0, 1.0), "smoothing": _SHARE, "share": _SHARE}


def scale_name(dataset: str) -> str:
    return f"scale({dataset})"


def shift_name(dataset: str, coefficient: str) -> str:
    return f"shift({dataset}, {coefficient})"


def share_name(segment: int) -> str:
    return f"share({segment})"


def membership_name(segment: int, covariate: str) -> str:
    return f"membership({segment}, {covariate})"


def segment_name(segment: int, name: str, count: int = 2) -> str:
    """Segments count from 1. The only one has plain names."""
    return name if count == 1 else f"segment({segment}, {name})"


def split_segment(name: str) -> tuple[int | None, str]:
    """The segment that a `segment(...)` name belongs to, and the plain name."""
    found = re.fullmatch(r"segment\((\d+), (.*)\)", name, re.DOTALL)
    return (int(found[1]), found[2]) if found else (None, name)


def segment_of(name: str) -> int | None:
    """Of its coefficients, its share and its membership slopes."""
    found = re.match(r"(?:segment|share|membership)\((\d+)[,)]", name)
    return int(found[1]) if found else None


def count_segments(names: Iterable[str]) -> int:
    return max((segment_of(name) or 1 for name in names), default=1)


def limits_of(name: str) -> tuple[float, float]:
    kind, bracket, _ = split_segment(name)[1].partition("(")
    return _LIMITS[kind] if bracket and kind in _LIMITS else (-math.inf, math.inf)
