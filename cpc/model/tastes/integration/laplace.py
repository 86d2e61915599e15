"""Fitting the quadratic that stands in for each person's log-likelihood. Only gradients are needed.

The quadratic is equation 8 of docs/methods/integration.md.
"""

from collections.abc import Iterable

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.kernels.importance.concave import drop_negative_part
from cpc.kernels.importance.proposals import solve_each
from cpc.model.tastes.integration.importance import LatentLikelihood, Normal, Points, Proposal, Quadratic

_DIFFERENCE = 1e-5
_STEP_LENGTHS = np.array([1.5, 1.0, 0.6, 0.3, 0.1, 0.03, 0.003, 0.0])
_MOST_STEPS = 60
_TRUST_IN_OLD = 0.05
_MOST_IN_LANES = 32
"""Larger matrices outgrow the cache, and LAPACK is then the faster."""


def find_mode(likelihood: LatentLikelihood, prior: Normal, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """Damped Newton in u. Returns the mode in b, the gradient there, and the gradient's derivative in u.

    The probes for the derivative, and the trial steps, go through the kernel together as if they were draws.
    """
    n, size = len(prior.mean), prior.factor.shape[2]
    u = np.zeros((n, size, 1))
    moving = np.ones(n, bool)
    for _ in range(_MOST_STEPS):
        latent = prior.mean + prior.factor @ u
        gradient, response = _probe(likelihood, latent, prior.factor)
        ascent = prior.factor.mT @ gradient - u
        step = _newton_step(-prior.factor.mT @ response, ascent)
        moving &= (step * ascent).sum(axis=(1, 2)) > tolerance
        if not moving.any():
            break
        trials = u + step * _STEP_LENGTHS
        heights = likelihood.values(prior.mean + prior.factor @ trials) - 0.5 * (trials**2).sum(axis=1)
        length = _STEP_LENGTHS[np.nan_to_num(heights, nan=-np.inf).argmax(axis=1)] * moving
        moving &= length > 0
        u = u + step * length[:, None, None]
    return latent, gradient, response


def at_mode(likelihood: LatentLikelihood, prior: Normal, random: Ints) -> Quadratic:
    return _quadratic(*find_mode(likelihood, prior, tolerance=0.5), prior.factor, random)


def tangent(likelihood: LatentLikelihood, latent: Floats, units: Floats, probed: Ints) -> Quadratic:
    """The concave quadratic that touches the log-likelihood at `latent`, curved along the probed coefficients."""
    factor = np.diag(units)[None, :, probed]
    return _quadratic(latent, *_probe(likelihood, latent, factor), factor, probed)


def refit(
    quadratic: Quadratic, likelihood: LatentLikelihood, prior: Normal, random: Ints, points: Iterable[Points]
) -> Quadratic:
    """Regress the gradient on weighted draws, which matches the posterior's mean and spread.

    The mode alone is too narrow for someone who never bought a brand.
    """
    proposal = Proposal(prior, quadratic)
    moments = proposal.moments(likelihood, points)
    mean_z, mean_gradient = moments.of_z[:, :, -1:], moments.of_gradient[:, :, -1:]
    spread = (moments.of_z - mean_z * mean_z.mT)[:, :-1, :-1]
    covariation = (moments.of_gradient - mean_gradient * mean_z.mT)[:, :, :-1]
    # A little weight on the old quadratic keeps a regression on few effective draws sane.
    spread += _TRUST_IN_OLD * np.eye(len(random))
    covariation -= _TRUST_IN_OLD * quadratic.curvature @ proposal.to_latent[:, :, :-1]
    response = np.linalg.solve((proposal.to_u[:, :, :-1] @ spread).mT, covariation.mT).mT
    return _quadratic(proposal.to_latent @ mean_z, mean_gradient, response, prior.factor, random)


def _probe(likelihood: LatentLikelihood, latent: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """The gradient at `latent`, and its derivative along each column of the factor."""
    gradients = likelihood.with_gradient(np.concatenate([latent + _DIFFERENCE * factor, latent], axis=2))[1]
    return gradients[:, :, -1:], (gradients[:, :, :-1] - gradients[:, :, -1:]) / _DIFFERENCE


def _quadratic(latent: Floats, gradient: Floats, response: Floats, factor: Floats, random: Ints) -> Quadratic:
    """The concave quadratic that has this gradient at `latent`, and whose gradient responds so to u."""
    to_u = np.linalg.inv(factor[:, random])
    across = -response @ to_u
    across[:, random] = to_u.mT @ _without_negative_part(-factor.mT @ response) @ to_u
    curvature = np.zeros((len(latent), latent.shape[1], latent.shape[1]))
    curvature[:, :, random] = across
    curvature[:, random] = across.mT
    return Quadratic(gradient + curvature @ latent, curvature)


def _newton_step(curvature: Floats, ascent: Floats) -> Floats:
    """(I + curvature)^-1 ascent, without the curvature's negative part where that is needed to go uphill."""

    def solve(curvature: Floats, ascent: Floats) -> Floats:
        systems = np.ascontiguousarray(np.concatenate([curvature, ascent], axis=2))
        solutions = np.empty(systems.shape)
        solve_each(systems, solutions)
        return solutions[:, :, -1:]

    step = solve((curvature + curvature.mT) / 2, ascent)
    failed = np.isnan(step).any(axis=(1, 2))
    if failed.any():
        step[failed] = solve(_without_negative_part(curvature[failed]), ascent[failed])
    return step


def _without_negative_part(matrix: Floats) -> Floats:
    symmetric = np.ascontiguousarray(np.nan_to_num(matrix + matrix.mT) / 2)
    if matrix.shape[1] <= _MOST_IN_LANES:
        drop_negative_part(symmetric)
        return symmetric
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * np.maximum(values, 0.0)[:, None, :]) @ vectors.mT
