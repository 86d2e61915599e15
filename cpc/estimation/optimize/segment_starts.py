"""Starting points for a model with segments: from the fits that have fewer, and from each other."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count as counting

import numpy as np

from cpc.arrays import Floats
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.optimize.maximize import Maximum
from cpc.estimation.optimize.problem import Problem
from cpc.model.parameters.labels import segment_name, share_name
from cpc.model.tastes.mixture import Mixture

_FARTHEST = 5.0
"""In units of utility from the pooled fit. A coefficient that has run off further would never come back."""
_JITTER = 0.1
_RIDGE = 1.0


@dataclass(frozen=True)
class _Segment:
    """Its own parameters, in the optimiser's units."""

    x: Floats
    share: float
    information: Floats
    scores: Floats

    def step(self, rng: np.random.Generator) -> Floats:
        """A direction in which its people disagree: how random halves of them pull, sharpened a few times."""
        pull = rng.normal(size=len(self.scores))
        for _ in range(rng.integers(1, 4)):
            direction = np.linalg.solve(self.information, pull @ self.scores)
            pull = self.scores @ direction
        per_person = direction @ self.information @ direction / max(self.share * len(pull), 1.0)
        return np.clip(rng.uniform(0.5, 1.5) * direction / np.sqrt(per_person or 1.0), -2, 2)


class SegmentStarts:
    """Its points are the optimiser's x."""

    def __init__(self, problem: Problem, smaller: Maximum, pooled: Maximum, seed: int) -> None:
        parameters = problem.likelihood.model.parameters
        self._problem, self._units, self._count = problem, parameters.units, smaller.model.tastes.n_segments + 1
        own = [label.plain for label in parameters.labels.values() if label.is_copy and label.segment == 1]
        segments, index = range(1, self._count + 1), {name: k for k, name in enumerate(parameters.names)}
        self._places = np.array([[index[segment_name(s, name)] for name in own] for s in segments])
        self._shares = [index[share_name(s)] for s in segments]
        [self._whole], self._parts = _segments(pooled, own), _segments(smaller, own)
        self._shared = problem.anchor.copy()
        for name, value in zip(smaller.model.parameters.names, smaller.theta, strict=True):
            if name in index and not parameters.labels[name].segment:
                self._shared[index[name]] = value
        self._rng = np.random.default_rng([seed, self._count])
        self._pool: list[tuple[Floats, Floats]] = []

    def fresh(self) -> Iterator[Floats]:
        """One in five splits a segment of the smaller fit. The rest, which vary more, scatter round the pooled fit."""
        rng = self._rng
        for turn in counting():
            parent, cut = self._parts[turn % len(self._parts)], rng.uniform(0.2, 0.5)
            step, others = 2 * parent.step(rng), [part for part in self._parts if part is not parent]
            xs = [*(part.x for part in others), parent.x - cut * step, parent.x + (1 - cut) * step]
            yield self._point(xs, [*(part.share for part in others), parent.share * (1 - cut), parent.share * cut])
            for _ in range(4):
                noise = rng.uniform(0.0, 0.7) * rng.normal(size=self._places.shape)
                yield self._point([self._whole.x + self._whole.step(rng) + own for own in noise], [1.0] * self._count)

    def remember(self, x: Floats) -> None:
        """Add a point's segments, with how well each explains each person, to those that `crossed` draws on."""
        theta = self._problem.theta(x)
        values = self._problem.likelihood.within_segments(theta)
        self._pool += zip((theta / self._units)[self._places], values.T, strict=True)

    def crossed(self) -> Floats:
        """One remembered segment at random, beside those that together with it explain the people best."""
        values = np.array([values for _, values in self._pool])
        odds, weights = np.exp(values - values.max(axis=0)) + 1e-300, self._problem.likelihood.weights
        picks = self._rng.integers(len(odds), size=self._count)
        for slot in [*range(1, self._count)] * 3:
            picks[slot] = (np.log(odds[np.delete(picks, slot)].sum(axis=0) + odds) @ weights).argmax()
        return self._point([self._pool[pick][0] for pick in picks], [1.0] * self._count)

    def _point(self, xs: list[Floats], sizes: list[float]) -> Floats:
        order, theta = self._rng.permutation(self._count), self._shared.copy()
        near = np.clip(xs, self._whole.x - _FARTHEST, self._whole.x + _FARTHEST)[order]
        theta[self._places] = (near + _JITTER * self._rng.normal(size=near.shape)) * self._units[self._places]
        theta[self._shares] = np.sqrt(np.maximum(np.array(sizes) / sum(sizes), 0.02))[order]
        return self._problem.x(theta)


def tempered(problem: Problem) -> Problem:
    """The problem in which nobody counts for more choices than the median person.

    Most local maxima arise because someone with a long history cannot leave the segment that they started in.
    """
    model, sample = problem.likelihood.model, problem.likelihood.sample
    assert isinstance(model.tastes, Mixture)
    model = replace(model, tastes=replace(model.tastes, most_units=float(np.median(sample.person_units))))
    return replace(problem, likelihood=Likelihood.at(problem.anchor, model, sample, problem.likelihood.workers))


def _segments(maximum: Maximum, own: list[str]) -> list[_Segment]:
    problem, parameters, count = maximum.problem, maximum.model.parameters, maximum.model.tastes.n_segments
    spread = np.eye(len(problem.free))[problem.free]  # from the free parameters to all
    scores = maximum.scores() @ spread
    directions = maximum.curvature.directions.T @ spread
    information = directions.T * np.abs(maximum.curvature.values) @ directions + _RIDGE * np.eye(len(problem.free))
    values, segments = parameters.named(maximum.theta), []
    for segment in range(1, count + 1):
        places = [parameters.names.index(segment_name(segment, name, count)) for name in own]
        x, share = (maximum.theta / parameters.units)[places], values.get(share_name(segment), 1.0)
        segments.append(_Segment(x, share, information[np.ix_(places, places)], scores[:, places]))
    return segments
