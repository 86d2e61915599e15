"""The adaptive LASSO on a quadratic log-likelihood, cross-validated without refitting.

Near its maximum the log-likelihood of some coefficients b, with all others profiled out, is -(b - b0)'W(b - b0)/2.
Leaving out a share s of the people moves b0 by -f / (1 - s), where f is their summed influence (covariance times
score), and on those people alone it would be b0 + f / s.
"""

from dataclasses import dataclass

import numpy as np

from cpc.arrays import Bools, Floats

_FOLDS, _REPEATS, _PENALTIES = 10, 10, 60
_MOST_SWEEPS = 2_000


@dataclass(frozen=True)
class Step:
    penalty: float
    active: Bools
    loss: float
    """The log-likelihood that left-out people lose against the best step."""


def cross_validated_path(estimates: Floats, covariance: Floats, influence: Floats, seed: int) -> list[Step]:
    """From no coefficient to all, each set once, at its best penalty. `influence` has a row per person."""
    errors = np.sqrt(np.diag(covariance))
    z, precision = estimates / errors, np.linalg.inv(covariance / np.outer(errors, errors))
    largest = np.abs(z * (precision @ z)).max()
    penalties = np.append(np.geomspace(1.05 * largest + 1e-9, min(0.05, largest / 10) + 1e-12, _PENALTIES), 0.0)

    rng, folds = np.random.default_rng(seed), min(_FOLDS, len(influence))
    centred = (influence - influence.mean(axis=0)) / errors
    parts = [part for _ in range(_REPEATS) for part in np.array_split(rng.permutation(len(influence)), folds)]
    shares = np.array([[len(part) / len(influence)] for part in parts])
    pulls = np.array([centred[part].sum(axis=0) for part in parts])
    misses = solve_lasso(z - pulls / (1 - shares), precision, penalties) - (z + pulls / shares)[:, None, :]
    losses = (shares * ((misses @ precision) * misses).sum(axis=2)).sum(axis=0) / (2 * _REPEATS)

    best: dict[bytes, Step] = {}
    for penalty, active, loss in zip(
        penalties, solve_lasso(z[None], precision, penalties)[0] != 0, losses - losses.min(), strict=True
    ):
        if active.tobytes() not in best or loss < best[active.tobytes()].loss:
            best[active.tobytes()] = Step(float(penalty), active, float(loss))
    return list(best.values())


def solve_lasso(centres: Floats, precision: Floats, penalties: Floats) -> Floats:
    """Minimise (b - c)'W(b - c)/2 + penalty * sum |b / c| by coordinate descent: (centres, penalties, coefficients)."""
    centres = centres[:, None, :]
    thresholds = penalties[:, None] / np.maximum(np.abs(centres), 1e-12) / np.diag(precision)
    b = np.repeat(centres, len(penalties), axis=1)
    for _ in range(_MOST_SWEEPS):
        before = b.copy()
        for j, row in enumerate(precision):
            alone = b[:, :, j] - (b - centres) @ row / row[j]
            b[:, :, j] = np.sign(alone) * np.maximum(np.abs(alone) - thresholds[:, :, j], 0.0)
        if np.abs(b - before).max() < 1e-6:
            break
    return b
