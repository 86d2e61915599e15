"""Where a person's autoregressive errors most likely lie, given all their choices. The probit's draws are sent there.

A logit stands in for each occasion's probit, which makes the search concave and free of simulation noise. That matters:
a lasting error multiplies any noise in these slopes by its variance and by the number of occasions.
"""

import math

import numpy as np

from cpc.arrays import Floats
from cpc.kernels.compiling import kernel, routine
from cpc.kernels.probit.particles import Sequence

_SCALE = math.pi / math.sqrt(6)
"""Of a logit whose errors have the variance 1."""
_MOST_STEPS, _MOST_HALVINGS, _TOLERANCE = 300, 30, 1e-4


@kernel
def slopes_at_mode(sequence: Sequence, utility: Floats, rho: Floats, sigma: Floats) -> Floats:
    """The log-likelihood's slope in each row's utility. The errors there are their covariance times these slopes.

    By conjugate gradients, with that covariance as the preconditioner.
    """
    slopes, errors, direction = np.zeros_like(utility), np.zeros_like(utility), np.zeros_like(utility)
    response, shares, before = np.zeros_like(utility), np.zeros_like(utility), np.zeros_like(utility)
    height, size_before = _logit(sequence, utility, shares), math.inf
    for _ in range(_MOST_STEPS):
        residual = _SCALE * (sequence.bought - shares) - slopes
        broadcast = _times_covariance(sequence, rho, sigma, residual)
        size = (residual * broadcast).sum()
        if not size > _TOLERANCE:
            break
        carried = max(0.0, (size - (residual * before).sum()) / size_before)
        carried = carried if size + carried * (residual * response).sum() > 0 else 0.0
        direction, response = residual + carried * direction, broadcast + carried * response
        before, size_before = broadcast, size
        length = (residual * response).sum() / ((direction * response).sum() + _curvature(sequence, shares, response))
        for _ in range(_MOST_HALVINGS):
            new_slopes, new_errors = slopes + length * direction, errors + length * response
            reached = _logit(sequence, utility + new_errors, shares) - (new_slopes * new_errors).sum() / 2
            if reached >= height:
                break
            length /= 2
        slopes, errors, height = new_slopes, new_errors, reached
    return slopes


@routine
def _logit(sequence: Sequence, utility: Floats, shares: Floats) -> float:
    """The log-likelihood. Fills `shares`, which on each occasion sum to the number of products bought."""
    starts, total = sequence.occasion_start, 0.0
    for t in range(len(starts) - 1):
        top, odds, count = -math.inf, 0.0, 0
        for row in range(starts[t], starts[t + 1]):
            top = max(top, utility[row])
        for row in range(starts[t], starts[t + 1]):
            shares[row] = math.exp(_SCALE * (utility[row] - top))
            odds, count = odds + shares[row], count + sequence.bought[row]
        for row in range(starts[t], starts[t + 1]):
            shares[row] *= count / odds
            total += _SCALE * (utility[row] - top) - math.log(odds) if sequence.bought[row] else 0.0
    return total


@routine
def _curvature(sequence: Sequence, shares: Floats, change: Floats) -> float:
    """Of minus the log-likelihood, along this change in the utilities."""
    starts, total = sequence.occasion_start, 0.0
    for t in range(len(starts) - 1):
        count = first = second = 0.0
        for row in range(starts[t], starts[t + 1]):
            count += shares[row]
            first += shares[row] * change[row]
            second += shares[row] * change[row] ** 2
        total += second - first * first / count if count else 0.0
    return _SCALE**2 * total


@routine
def _times_covariance(sequence: Sequence, rho: Floats, sigma: Floats, values: Floats) -> Floats:
    """A pass forward adds each chain's present and past, and one backward its future."""
    starts, chains, _, component = sequence
    product, carried = np.zeros(len(values)), np.zeros(len(component) + 1)
    variance, count = np.zeros(len(component) + 1), len(starts) - 1
    for chain in range(len(component)):
        variance[chain] = sigma[component[chain]] ** 2 / (1 - rho[component[chain]] ** 2)
    for turn in range(2 * count):
        t = turn if turn < count else 2 * count - 1 - turn
        for chain in range(len(component)):
            carried[chain] *= rho[component[chain]] if turn != count else 0.0
        for adding in (turn < count, turn >= count):
            for row in range(starts[t], starts[t + 1]):
                for chain in chains[row]:
                    if adding:
                        carried[chain] += values[row]
                    else:
                        product[row] += variance[chain] * carried[chain]
    return product
