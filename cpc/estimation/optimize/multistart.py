"""Many starts for the price of a few: each goes on only while it could still catch the leader."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from cpc.arrays import Floats
from cpc.estimation.optimize.bfgs import Point, ascend
from cpc.estimation.optimize.climbs import Climbs
from cpc.estimation.optimize.maximize import SAME, starting_point
from cpc.estimation.optimize.problem import Problem
from cpc.model.protocols import Draws

_LAP, _MOST_LAPS = 12, 30
_HOPE = 1.5
"""What a start may yet gain, as a multiple of its last lap's gain."""
_CLOSE = 0.5
"""A start this near the leader is followed to its end."""
_GAIN = 2e-5
_SOFT_ITERATIONS, _SOFT_GAIN = 20, 0.05


@dataclass(frozen=True)
class Start:
    """A point to climb from."""

    x: Floats
    softly: bool = False
    """Whether it first climbs the softer problem."""
    only_to_win: bool = False
    """For a start made from the others, which would prove nothing by equalling them."""

    def is_hopeless(self, before: float, value: float, leader: float) -> bool:
        """Tell whether a lap between these values leaves no hope of catching the leader."""
        return value + _HOPE * (value - before) < leader + (SAME if self.only_to_win else -_CLOSE)


@dataclass
class _Leader:
    """The best value of the starts that have been counted. Threads see it rise; a cluster gets it with each start."""

    value: float = -np.inf


class Lap(NamedTuple):
    """Where a start is after a lap."""

    value: float
    newton_gain: float
    iterations: float
    x: Floats


class Multistart:
    """For a likelihood in closed form. Starts run side by side, and end exactly as if they had run in turn."""

    def __init__(self, problem: Problem, max_iterations: int, label: str, softer: Problem | None = None) -> None:
        self.problem, self._max_iterations, self._label = problem, max_iterations, label
        self._climbs, self._leader = Climbs(problem, softer or problem), _Leader()
        self.ends: list[Lap] = []
        """The best first."""
        self.dropped = self.iterations = 0

    def enter(self, starts: list[Start]) -> Iterator[Floats]:
        """Yield where each start ends.

        One that runs before those ahead of it have ended knows a lower leader, and may go further than it had to. Its
        extra laps are disregarded.
        """
        climb = partial(_laps, leader=self._leader, max_iterations=self._max_iterations)
        for start, record in zip(starts, self._climbs.map(climb, starts, lambda start: start.x), strict=True):
            leader, laps = self._leader.value, [Lap._make([*row[:3].tolist(), row[3:]]) for row in record]
            end = next(
                (lap for before, lap in pairwise(laps) if start.is_hopeless(before.value, lap.value, leader)), laps[-1]
            )
            self.iterations += int(end.iterations)
            if not start.only_to_win or end.value > leader + SAME:
                self.dropped += end.newton_gain > _GAIN
                self.ends = sorted([*self.ends, end], key=lambda lap: -lap.value)
                self._leader.value = self.ends[0].value
            yield end.x

    @property
    def reached_best(self) -> int:
        return len([end for end in self.ends if end.value > self._leader.value - SAME])

    def say(self, doing: str) -> None:
        best = f", best log-likelihood {self._leader.value * self.problem.weight:,.2f}" if self.ends else ""
        self.problem.likelihood.workers.progress.status(f"{self._label}: {doing}{best}")


def _laps(problems: tuple[Problem, ...], start: Start, leader: _Leader, max_iterations: int) -> Floats:
    """Climb, and return a row with the fields of each `Lap`. The first is the start itself."""
    (problem, softer), x, iterations = problems, start.x, 0

    def advance(problem: Problem, point: Point, length: int, gain: float) -> Point:
        nonlocal iterations
        steps = ascend(partial(problem.with_gradient, draws=Draws(1)), point, gain)
        points = [point, *islice(steps, min(length, max_iterations))]
        iterations += len(points) - 1
        return points[-1]

    if start.softly:
        x = advance(softer, starting_point(softer, x, Draws(1)), _SOFT_ITERATIONS, _SOFT_GAIN).x
    point = starting_point(problem, x, Draws(1))
    rows = [[point.value, point.newton_gain, iterations, *point.x]]
    for lap in range(min(_MOST_LAPS, -(-max_iterations // _LAP))):
        before, point = point, advance(problem, point, min(_LAP, max_iterations - lap * _LAP), _GAIN)
        rows.append([point.value, point.newton_gain, iterations, *point.x])
        if point is before or start.is_hopeless(before.value, point.value, leader.value):
            break
    return np.array(rows)
