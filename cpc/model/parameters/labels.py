"""What each parameter is: its name, kind and limits. Nothing needs to read these back out of a name."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self, TypeVar

Value = TypeVar("Value")

ANY, POSITIVE, FRACTION = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


class Kind(Enum):
    COEFFICIENT = auto()
    SLOPE = auto()
    DEVIATION = auto()
    CORRELATION = auto()
    SHARE = auto()
    MEMBERSHIP = auto()
    SCALE = auto()
    SHIFT = auto()
    STATE = auto()
    RULE = auto()
    DERIVED = auto()


@dataclass(frozen=True)
class Label:
    """The description of one parameter, or of a quantity that is derived from them."""

    plain: str
    """Its name in a model without segments."""
    kind: Kind
    limits: tuple[float, float] = ANY
    null: float | None = 0.0
    """The value at which it has no effect, if there is one."""
    log_scale: bool = False
    """Whether it describes the logarithm of a coefficient's size."""
    segment: int | None = None
    """Counted from 1; None for what all segments share."""
    subject: str = ""
    """The coefficient of a slope, shift or deviation; the covariate of a membership slope."""

    @property
    def is_copy(self) -> bool:
        """Whether it is one segment's copy of a parameter that a model without segments also has."""
        return self.segment is not None and self.kind not in (Kind.SHARE, Kind.MEMBERSHIP)

    @property
    def name(self) -> str:
        return segment_name(self.segment, self.plain) if self.segment and self.is_copy else self.plain

    def in_segment(self, segment: int, count: int) -> Self:
        """Return this segment's copy, or the label itself if the segment is the only one."""
        return self if count == 1 else replace(self, segment=segment)


def scale_name(dataset: str) -> str:
    return f"scale({dataset})"


def shift_name(dataset: str, coefficient: str) -> str:
    return f"shift({dataset}, {coefficient})"


def deviation_name(coefficient: str) -> str:
    return f"sd({coefficient})"


def correlation_name(first: str, second: str) -> str:
    return f"corr({first}, {second})"


def wtp_name(coefficient: str) -> str:
    return f"wtp({coefficient})"


def residual_name(column: str) -> str:
    return f"residual({column})"


def initial_share_name(column: str) -> str:
    return f"initial_share({column})"


def share_name(segment: int) -> str:
    return f"share({segment})"


def membership_name(segment: int, covariate: str) -> str:
    return f"membership({segment}, {covariate})"


def segment_name(segment: int, name: str, count: int = 2) -> str:
    """Name one segment's copy of a parameter. Segments count from 1, and the only one has plain names."""
    return name if count == 1 else f"segment({segment}, {name})"


class InSegment(Mapping[str, Value]):
    """One segment's view of the values: its own and the shared ones, by their plain names."""

    def __init__(self, values: Mapping[str, Value], segment: int, count: int) -> None:
        self._values, self._segment, self._count = values, segment, count

    def __getitem__(self, name: str) -> Value:
        own = segment_name(self._segment, name, self._count)
        return self._values[own if own in self._values else name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
