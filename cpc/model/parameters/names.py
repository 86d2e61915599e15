"""Parameter names and report headings that more than one module needs."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

Value = TypeVar("Value")

MEANS = "Coefficients"
SLOPES = "Covariate slopes"
SMOOTHING = "Loyalty"
EXPERIENCE = "Experience"
SEGMENTS = "Segments"
LINK = "Dataset link"

_LIMITS = {"sd": (0.0, math.inf), "scale": (0.0, math.inf), "corr": (-1.0, 1.0), "nest": (0.0, math.inf)}
_LIMITS |= {"cov": (-0.25, 0.25), "familiarity": (0.01, 100.0), "rho": (-0.99, 0.99), "sigma": (0.0, math.inf)}
_LIMITS |= {"deviation": (0.0, math.inf)}
_LIMITS |= dict.fromkeys(("smoothing", "share", "process", "consider", "proxy", "decay"), (0.0, 1.0))
_WITHOUT_ZERO = ("scale", "nest", "familiarity", "share")
"""A scale or a nest has no effect at 1, a familiarity cannot be 0, and a segment with no share has no parameters."""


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


class InSegment(Mapping[str, Value]):
    """One segment's values, by their plain names."""

    def __init__(self, values: Mapping[str, Value], segment: int, count: int) -> None:
        self._values, self._segment, self._count = values, segment, count

    def __getitem__(self, name: str) -> Value:
        return self._values[segment_name(self._segment, name, self._count)]

    def __iter__(self) -> Iterator[str]:
        return (name for segment, name in map(split_segment, self._values) if (segment or 1) == self._segment)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def limits_of(name: str) -> tuple[float, float]:
    return _LIMITS.get(_kind(name), (-math.inf, math.inf))


def has_no_zero(name: str) -> bool:
    """Return whether a parameter is of a kind for which a test against zero means nothing."""
    return _kind(name) in _WITHOUT_ZERO


def _kind(name: str) -> str:
    kind, bracket, _ = split_segment(name)[1].partition("(")
    return kind if bracket else ""
