"""One Hamiltonian move of the parameters and everybody's tastes together."""

import numpy as np

from cpc.arrays import Floats, aligned
from cpc.estimation.bayes.metric import Metric
from cpc.estimation.bayes.posterior import Point, Posterior
from cpc.kernels.chains.tastes import kick_and_drift

_OUTER_KICK = 0.211781
"""The two-stage step of Blanes, Casas and Sanz-Serna (2014). With thousands of tastes, it beats the leapfrog."""
_JITTER, _SHORT, _SHORT_CHANCE = 0.15, 0.4, 0.05


def hamiltonian_move(
    posterior: Posterior, metric: Metric, start: Point, step: Floats, count: int, rng: np.random.Generator
) -> tuple[Point, Floats]:
    """Take `count` steps of about this size. Return where each chain then is, and its chance of accepting."""
    chains = start.theta.shape[1]
    # Now and then a far shorter step frees a chain from where the density is unusually steep.
    short = np.where(rng.random(chains) < _SHORT_CHANCE, _SHORT, 1.0)
    sizes, (of_theta, of_u) = (
        step * short * rng.uniform(1 - _JITTER, 1 + _JITTER, (1, chains)),
        metric.velocity(start, rng),
    )
    before, point, u = metric.energy(of_theta, of_u) - start.value, start, aligned(*start.u.shape)
    u[:] = start.u
    inner = [1 - 2 * _OUTER_KICK, 2 * _OUTER_KICK] * count
    kicks, drifts = [_OUTER_KICK, *inner[:-1], _OUTER_KICK], [*[0.5] * (2 * count), 0.0]
    with np.errstate(all="ignore"):
        for stage, (kick, drift) in enumerate(zip(kicks, drifts, strict=True)):
            of_theta += kick * sizes * metric.acceleration(point.by_theta)
            kick_and_drift(metric.people.covariance, point.by_u, kick * sizes, of_u, drift * sizes, u)
            if drift:
                point = posterior.at(point.theta + drift * sizes * of_theta, u, valued=stage == len(drifts) - 2)
        chance = np.nan_to_num(np.exp(np.minimum(before - metric.energy(of_theta, of_u) + point.value, 0.0)))
    accepted = rng.random(chains) < chance
    return Point(
        *(np.where(accepted, new, old) for new, old in zip(vars(point).values(), vars(start).values(), strict=True))
    ), chance
