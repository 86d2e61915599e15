"""Standard errors from refitting on people resampled with replacement."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from cpc.arrays import Floats, Ints, sum_by
from cpc.estimation.inference.covariance import person_clusters
from cpc.estimation.optimize.bfgs import Point, ascend
from cpc.estimation.optimize.climbs import Climbs
from cpc.estimation.optimize.maximize import Maximum
from cpc.estimation.optimize.problem import Problem
from cpc.estimation.sample import Sample
from cpc.estimation.weights import copies_of
from cpc.model.protocols import Draws
from cpc.spec.schema import Estimation

_MOST_DRAWS = 128
_GAIN = 1e-3
"""A refit this close to its maximum is within a twentieth of a standard error of it."""
_FAR = 8.0
_NAMING = 64
"""So many people's counts tell a checkpoint which sample it is."""


def bootstrap_covariance(maximum: Maximum, settings: Estimation) -> tuple[Floats | None, list[str]]:
    """On the natural scale, with warnings. None if too few refits converge."""
    problem, likelihood = maximum.problem, maximum.problem.likelihood
    draws = (
        maximum.draws if maximum.draws.plain else replace(maximum.draws, count=min(maximum.draws.count, _MOST_DRAWS))
    )
    rng, clusters = np.random.default_rng(settings.seed), person_clusters(likelihood.sample)
    strata = _strata(likelihood.sample, clusters)
    copies = sum_by(clusters, copies_of(likelihood.weights, settings)) / np.bincount(clusters)
    errors, start = np.sqrt(np.diag(maximum.point.inverse)), maximum.point
    samples = (_resampled(strata, copies, rng)[clusters] for _ in range(settings.replicates))
    refit = partial(_refit, start=start, draws=draws, max_iterations=settings.max_iterations)
    estimates, far = [], 0
    for replicate, found in enumerate(Climbs(problem).map(refit, samples, lambda counts: counts[:_NAMING]), 1):
        likelihood.workers.progress.status(f"Bootstrap sample {replicate} of {settings.replicates}")
        if found[-1] <= _GAIN:
            estimates.append(likelihood.model.parameters.natural(problem.theta(found[:-1])))
            far += bool((np.abs(found[:-1] - start.x) > np.maximum(_FAR * errors, _FAR)).any())
    failed, warnings = settings.replicates - len(estimates), []
    if failed:
        warnings.append(
            f"{failed} of {settings.replicates} bootstrap refits did not converge and are left out of the errors."
        )
    if far:
        warnings.append(
            f"In {far} bootstrap samples a coefficient ran off, as for a rarely chosen level; that inflates its error."
        )
    enough = len(estimates) >= max(2, settings.replicates / 2)
    return np.atleast_2d(np.cov(estimates, rowvar=False)) if enough else None, warnings


def _refit(problems: tuple[Problem, ...], counts: Floats, start: Point, draws: Draws, max_iterations: int) -> Floats:
    """Return where the climb with these counts of each person ends, and after that its Newton gain there."""
    [problem] = problems
    objective = partial(replace(problem, likelihood=problem.likelihood.repeating(counts)).with_gradient, draws=draws)
    start = Point(start.x, *objective(start.x), start.inverse)
    *_, point = start, *islice(ascend(objective, start, _GAIN / 10), max_iterations)
    return np.append(point.x, point.newton_gain)


def _resampled(strata: list[Ints], copies: Floats, rng: np.random.Generator) -> Floats:
    """What each person's weight is multiplied by. One who stands for several copies is drawn as that many people."""
    counts = np.zeros(len(copies))
    for members in strata:
        if ((own := copies[members]) == 1).all():
            np.add.at(counts, rng.choice(members, len(members)), 1.0)
        else:
            counts[members] = rng.multinomial(max(1, round(own.sum())), own / own.sum()) / own
    return counts


def _strata(sample: Sample, clusters: Ints) -> list[Ints]:
    """People grouped by the datasets that they are in, so that every resample keeps each dataset's size."""
    sizes = [len(sample.datasets[name].fitted_rows) for name in sample.fitted]
    membership = np.zeros((clusters.max() + 1, len(sizes)), bool)
    membership[clusters, np.repeat(np.arange(len(sizes)), sizes)] = True
    kind = np.unique(membership, axis=0, return_inverse=True)[1]
    return [np.flatnonzero(kind == index) for index in range(kind.max() + 1)]
