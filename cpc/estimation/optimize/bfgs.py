"""BFGS ascent.

SciPy's stops on the raw gradient, which depends on the columns' units, and spends evaluations rediscovering a first
step that a good starting curvature already gives. This one stops on the gain that a Newton step would bring.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats

Objective = Callable[[Floats], tuple[float, Floats]]

_LONGEST_STEP = 4.0
_SUFFICIENT = 1e-4
_MOST_TRIALS = 25


@dataclass(frozen=True)
class Point:
    """A place in the search, with the value and gradient there and the estimate of the inverse information."""

    x: Floats
    value: float
    gradient: Floats
    inverse: Floats
    """An estimate of the inverse of minus the Hessian."""

    @property
    def newton_gain(self) -> float:
        """What a Newton step is expected to add to the value."""
        return float(self.gradient @ self.inverse @ self.gradient) / 2


def ascend(objective: Objective, point: Point, tolerance: float) -> Iterator[Point]:
    """Each better point, until the gain is below the tolerance or no step helps. Steps in x should be of order 1."""
    while point.newton_gain > tolerance:
        found = _line_search(objective, point)
        if found is None:
            return
        step, value, gradient = found
        point = Point(point.x + step, value, gradient, _updated(point.inverse, step, point.gradient - gradient))
        yield point


def _line_search(objective: Objective, point: Point) -> tuple[Floats, float, Floats] | None:
    step = point.inverse @ point.gradient
    step = step * min(1.0, _LONGEST_STEP / np.abs(step).max())
    rounding = 1e-14 * abs(point.value)
    best = None
    for trial in range(_MOST_TRIALS):
        slope = float(point.gradient @ step)
        value, gradient = objective(point.x + step)
        sound = np.isfinite(value) and np.isfinite(gradient).all()
        rise = value - (best[1] if best else point.value)
        if sound and rise >= _SUFFICIENT * slope - rounding:
            best = (step, value, gradient)
            # Still nearly as steep at the end of the step: go further.
            if gradient @ step < 0.7 * slope or np.abs(step).max() * 3 > _LONGEST_STEP:
                break
            step = step * 3
        elif best or (trial > 0 and slope < rounding):
            break
        else:
            step = step * (np.clip(slope / (2 * (slope - rise)), 0.1, 0.5) if sound else 0.2)
    return best


def _updated(inverse: Floats, step: Floats, fall: Floats) -> Floats:
    curvature = step @ fall
    if curvature <= 1e-10 * np.linalg.norm(step) * np.linalg.norm(fall):
        return inverse
    moved = inverse @ fall
    outer = np.outer(step, moved)
    return inverse + ((1 + fall @ moved / curvature) * np.outer(step, step) - outer - outer.T) / curvature
