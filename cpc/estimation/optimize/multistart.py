"""Many starts for the price of a few: each goes on only while it could still catch the leader."""

from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from cpc.arrays import Floats
from cpc.estimation.optimize.bfgs import Point, ascend
from cpc.estimation.optimize.maximize import SAME, starting_point
from cpc.estimation.optimize.problem import Problem
from cpc.model.protocols import Draws

_LAP, _MOST_LAPS = 12, 30
_HOPE = 1.5
"""What a start may yet gain, as a multiple of its last lap's gain."""
_CLOSE = 0.5
"""A start this near the leader is followed to its end."""
_GAIN = 2e-5


@dataclass
class Multistart:
    """For a likelihood in closed form."""

    problem: Problem
    max_iterations: int
    label: str
    points: list[Point] = field(default_factory=list)
    """Where each start ended, the best first."""
    dropped: int = 0
    iterations: int = 0

    def enter(self, x: Floats, *, only_to_win: bool = False) -> Point:
        """`only_to_win` is for a start made from the others, which would prove nothing by equalling them."""
        point = starting_point(self.problem, x, Draws(1))
        leader = self.points[0].value if self.points else point.value
        for lap in range(min(_MOST_LAPS, -(-self.max_iterations // _LAP))):
            before, point = point, self.advance(point, min(_LAP, self.max_iterations - lap * _LAP))
            hope = point.value + _HOPE * (point.value - before.value)
            if point is before or hope < leader + (SAME if only_to_win else -_CLOSE):
                break
        if not only_to_win or point.value > leader + SAME:
            self.dropped += point.newton_gain > _GAIN
            self.points = sorted([*self.points, point], key=lambda point: -point.value)
        return point

    @property
    def reached_best(self) -> int:
        return len([point for point in self.points if point.value > self.points[0].value - SAME])

    def advance(self, point: Point, length: int, newton_gain: float = _GAIN, problem: Problem | None = None) -> Point:
        objective = partial((problem or self.problem).with_gradient, draws=Draws(1))
        points = [point, *islice(ascend(objective, point, newton_gain), min(length, self.max_iterations))]
        self.iterations += len(points) - 1
        return points[-1]

    def say(self, doing: str) -> None:
        best = f", best log-likelihood {self.points[0].value * self.problem.weight:,.2f}" if self.points else ""
        self.problem.likelihood.workers.progress.status(f"{self.label}: {doing}{best}")
