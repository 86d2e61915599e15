"""Finding the maximum, and testing that it is one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from cpc.arrays import Floats
from cpc.errors import InputError
from cpc.estimation.inference.information import Curvature
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.optimize.bfgs import Point, ascend
from cpc.estimation.optimize.problem import Problem
from cpc.estimation.sample import Sample
from cpc.model.model import Model
from cpc.model.protocols import Draws
from cpc.spec.schema import Estimation

_FINE = 512
PLAIN_DRAWS = 1_024
_ROUND = 8
"""Iterations between refits of the quadratics, while far from the maximum."""
_MOST_ROUNDS = 30
_NOISE = 0.06
"""The most simulation noise left in any estimate, in standard errors, when the draws are ours to choose."""
_RETRIES, _MOST_SADDLES = 4, 8
_ROUNDS_OF_A_LEAP, _WORTH_SETTLING = 2, 5.0
_PART_OF_AN_ERROR, _STEP_LIMITS = 0.03, (1e-5, 0.01)
SAME = 0.01
"""Log-likelihoods this close belong to one maximum."""
Leap = Callable[[Floats], Floats | None]
"""From a point to one near another maximum, if there may be one."""


@dataclass(frozen=True)
class _Precision:
    aim: float
    """The gain at which the optimiser stops."""
    accept: float
    """The gain, by the true Hessian, below which a point counts as converged."""
    flatness: float


_EXACT = _Precision(aim=1e-10, accept=1e-8, flatness=1e-6)
_SIMULATED = _Precision(aim=1e-4, accept=1e-3, flatness=5e-3)


@dataclass(frozen=True)
class Maximum:
    """The best point that a search found, with its curvature, or the reason why it is no maximum."""

    problem: Problem
    point: Point
    curvature: Curvature
    draws: Draws
    failure: str | None
    """Why the point is not a maximum, if it is not."""
    iterations: int
    start_values: list[float]
    """The log-likelihood that each start reached."""
    dropped: int = 0
    """How many of those were given up early."""
    own_scores: Floats | None = None
    """Of an estimator that does not maximise the whole likelihood at once."""

    def scores(self) -> Floats:
        return self.problem.scores(self.point.x, self.draws) if self.own_scores is None else self.own_scores

    @property
    def model(self) -> Model:
        return self.problem.likelihood.model

    @property
    def sample(self) -> Sample:
        return self.problem.likelihood.sample

    @property
    def theta(self) -> Floats:
        return self.problem.theta(self.point.x)

    @property
    def reached_best(self) -> int:
        """How many starts did. With draws, they are compared before the last climb, and so more loosely."""
        tolerance = 1.0 if self.model.simulated else SAME
        return sum(value > max(self.start_values) - tolerance * self.problem.weight for value in self.start_values)

    @property
    def log_likelihood(self) -> float:
        return self.point.value * self.problem.weight


def maximise(problem: Problem, settings: Estimation, *, is_near: bool = False) -> Maximum:
    """Climb from the problem's anchor, and from any further `starts` near it, and test the best point."""
    search = _Search(problem, settings)
    early = problem.free & ~problem.likelihood.model.parameters.second_stage
    if (early != problem.free).any() and not is_near:
        partial_problem = replace(problem, free=early)
        partial_problem, point = search.approach(partial_problem, partial_problem.x(problem.anchor))
        problem = replace(partial_problem, anchor=partial_problem.theta(point.x), free=problem.free)
    first = problem.x(problem.anchor)
    noise = np.random.default_rng(settings.seed).normal(scale=0.5, size=((settings.starts or 1) - 1, len(first)))
    rough = [search.approach(problem, first)]
    rough += [search.approach(problem.adapted(x, afresh=True), x) for x in first + noise]
    return search.finish(
        *max(rough, key=lambda found: found[1].value), [point.value * problem.weight for _, point in rough]
    )


def maximise_with_leaps(problem: Problem, settings: Estimation, leaps: Iterable[Leap]) -> Maximum:
    """Climb from the problem's anchor, and then try each leap from the best point so far, before the last climb."""
    search = _Search(problem, settings)
    best = search.approach(problem, problem.x(problem.anchor))
    for leap in leaps:
        if (x := leap(best[1].x)) is None:
            continue
        value, found = search.judged(*best), search.roughly(best[0].adapted(x, afresh=True), x, _ROUNDS_OF_A_LEAP)
        if search.judged(*found) > value - _WORTH_SETTLING and search.judged(*(found := search.settle(*found))) > value:
            best = found
    return search.finish(*best, [best[1].value * problem.weight])


def rough_maximum(problem: Problem, settings: Estimation, x: Floats) -> Point:
    """Climb from x on few draws, far enough to tell which of several starts is the best."""
    return _Search(problem, settings).approach(problem.adapted(x, afresh=True), x)[1]


def scores_on(maximum: Maximum, sample: Sample, draws: Draws) -> Floats:
    """Return the scores (people, free parameters) that other choices of the same people have at this maximum."""
    likelihood = Likelihood.at(maximum.theta, maximum.model, sample, maximum.problem.likelihood.workers)
    return replace(maximum.problem, likelihood=likelihood).scores(maximum.point.x, draws)


class _Search:
    def __init__(self, problem: Problem, settings: Estimation) -> None:
        self.settings = settings
        self.simulated = problem.likelihood.model.simulated
        self.schedule = problem.likelihood.model.schedule
        self.plain = settings.integration == "plain"
        self.precision = _SIMULATED if self.simulated else _EXACT
        self.progress = problem.likelihood.workers.progress
        self.iterations = 0
        self.iterations_left = settings.max_iterations

    def approach(self, problem: Problem, x: Floats) -> tuple[Problem, Point]:
        """Near the maximum, on few draws, refitting the quadratics as the parameters move."""
        return self.settle(*self.roughly(problem, x, _MOST_ROUNDS if self.simulated else 1))

    def roughly(self, problem: Problem, x: Floats, rounds: int) -> tuple[Problem, Point]:
        self.iterations_left = self.settings.max_iterations
        coarse, before = self._draws(self.schedule.coarse), -np.inf
        for _ in range(rounds):
            start = starting_point(problem, x, coarse)
            point = self._ascend(problem, start, coarse, tolerance=0.05, most=_ROUND)
            x = point.x
            problem = problem.adapted(x, afresh=np.abs(x - start.x).max(initial=0) > 2)
            if _is_near(start, point) or self._is_noise(before, start) or not self.iterations_left:
                break
            before = start.value
        return problem, point

    def judged(self, problem: Problem, point: Point) -> float:
        """Return the value on draws that no climb has used, as a climb also fits the noise of its own."""
        return problem.with_gradient(point.x, replace(self._draws(self.schedule.medium), stream=3))[0]

    def settle(self, problem: Problem, point: Point) -> tuple[Problem, Point]:
        """Until the quadratics suit the maximum that they lead to, at a precision that hides their noise."""
        medium, before = self._draws(self.schedule.medium), -np.inf
        for _ in range(_MOST_ROUNDS if self.simulated else 1):
            start = starting_point(problem, point.x, medium)
            point = self._ascend(problem, start, medium, *((0.01, 4 * _ROUND) if self.simulated else (1e-4,)))
            problem = problem.adapted(point.x, afresh=True)
            if _is_near(start, point) or self._is_noise(before, start) or not self.iterations_left:
                break
            before = start.value
        return problem, point

    def finish(self, problem: Problem, point: Point, start_values: list[float]) -> Maximum:
        """The quadratics are frozen for the last climb, or the search could cycle."""
        draws = self._final_draws(problem, point)
        # The Hessian needs less precision than the gradient, and its noise averages out over people.
        enough = max(draws.count // 4, self.schedule.medium if len(problem.likelihood.weights) > 400 else _FINE)
        for_hessian = draws if self.plain or self.schedule.resamples else Draws(min(draws.count, enough))
        for attempt in range(_RETRIES):
            start = Point(point.x, *problem.with_gradient(point.x, draws), point.inverse)
            point = self._ascend(problem, start, draws, self.precision.aim)
            if self.simulated and not self.plain and not _is_near(start, point):
                problem = problem.adapted(point.x, afresh=True)
                point = Point(point.x, *problem.with_gradient(point.x, draws), point.inverse)
                point = self._ascend(problem, point, draws, self.precision.aim)
            self.progress.status("Measuring the curvature")
            curvature = Curvature.of(self._information(problem, point, for_hessian), self.precision.flatness)
            point = replace(point, inverse=curvature.uphill_inverse())
            failure = self._failure(point, curvature)
            if failure is None or not self.iterations_left or attempt == _RETRIES - 1:
                break
            if not curvature.is_concave:
                moved = _off_the_saddle(problem, point, curvature, draws)
                if for_hessian == draws and np.array_equal(moved.x, point.x):
                    break
                point, for_hessian = moved, draws
        return Maximum(problem, point, curvature, draws, failure, self.iterations, start_values)

    def _information(self, problem: Problem, point: Point, draws: Draws) -> Floats:
        """Particles are in single precision, so their gradient needs wide steps: part of a standard error each."""
        if not (self.schedule.resamples and len(point.x)):
            return problem.information(point.x, draws)
        variances, directions = np.linalg.eigh(point.inverse)
        lengths = np.clip(_PART_OF_AN_ERROR * np.sqrt(np.abs(variances)), *_STEP_LIMITS)
        return problem.information_along(point.x, point.gradient, directions * lengths, draws)

    def _is_noise(self, before: float, start: Point) -> bool:
        """Whether the last round's gain vanished once the particles were planned anew."""
        return self.schedule.resamples and start.value < before + 2

    def _draws(self, count: int) -> Draws:
        return Draws(min(count, self.settings.draws or count), plain=self.plain)

    def _final_draws(self, problem: Problem, point: Point) -> Draws:
        if self.settings.draws or self.plain or not self.simulated:
            return Draws(self.settings.draws or PLAIN_DRAWS, plain=self.plain)
        # Two independent sets of scores show how far the draws alone would move each estimate.
        products = problem.bhhh(point.x, Draws(self.schedule.medium, 1), Draws(self.schedule.medium, 2))
        noise = np.diag(point.inverse @ products @ point.inverse) / 2 / np.diag(point.inverse)
        needed = self.schedule.medium * np.quantile(noise, 0.9) / _NOISE**2 if len(noise) else _FINE
        most = max(_FINE, self.schedule.most // problem.likelihood.model.tastes.n_segments)
        return Draws(int(2 ** np.round(np.log2(np.clip(np.nan_to_num(needed), _FINE, most)))))

    def _ascend(self, problem: Problem, start: Point, draws: Draws, tolerance: float, most: int = 2**31) -> Point:
        point, steps = start, ascend(partial(problem.with_gradient, draws=draws), start, tolerance)
        for point in islice(steps, min(most, self.iterations_left)):
            self.iterations += 1
            self.iterations_left -= 1
            detail = f", {draws.count:,} draws" if self.simulated else ""
            self.progress.status(
                f"Iteration {self.iterations}: log-likelihood {point.value * problem.weight:,.2f}{detail}"
            )
        return point

    def _failure(self, point: Point, curvature: Curvature) -> str | None:
        if point.newton_gain <= self.precision.accept and curvature.is_concave:
            return None
        if not self.iterations_left:
            return f"it stopped at `estimation.max_iterations` ({self.settings.max_iterations}). Raise that limit"
        remedy = "Try `estimation.starts`, other `start` values or a simpler model"
        if not curvature.is_concave:
            return f"the log-likelihood curves upward there, so the point is not a maximum. {remedy}"
        return f"the log-likelihood still rises by about {point.newton_gain:.2g}, but no step could follow it. {remedy}"


def _is_near(start: Point, end: Point) -> bool:
    """A gain this small means a move of about half a standard error in each parameter."""
    return end.value - start.value < 2 + len(end.x) / 10


def starting_point(problem: Problem, x: Floats, draws: Draws) -> Point:
    """With the outer product of the people's scores for curvature. Their mean is slope, not curvature."""
    value, gradient, products, unseen = problem.opening(x, draws)
    if not np.isfinite(value):
        raise InputError("The log-likelihood is not finite at the starting values. Check `start` and `fixed`.")
    n_people, slope = len(problem.likelihood.weights), gradient - problem.penalty(x)[1]
    information = products - np.outer(slope, slope) / n_people
    # With few people the product is singular; its own diagonal, and a little more, fill it out.
    ridge = np.diag(information) * min(1.0, 0.2 * len(x) / n_people) + 0.1
    return Point(x, value, gradient, np.linalg.inv(information + np.diag(ridge) + unseen))


def _off_the_saddle(problem: Problem, point: Point, curvature: Curvature, draws: Draws) -> Point:
    """Along each direction that curves upward, as another Hessian costs far more than these trials."""
    for direction in curvature.directions[:, curvature.values < -curvature.flatness].T[:_MOST_SADDLES]:
        trials = [point.x + length * direction for length in (0.02, -0.02, 0.1, -0.1, 0.5, -0.5)]
        value, x = max(((problem.with_gradient(x, draws)[0], x) for x in trials), key=lambda trial: trial[0])
        point = replace(point, x=x, value=value) if value > point.value else point
    return point
