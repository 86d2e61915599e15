"""The check of a likelihood's exact derivatives against differences."""

import numpy as np
import pytest

from cpc.estimation.likelihood import Likelihood
from cpc.estimation.optimize.problem import Problem
from cpc.estimation.sample import read_sample
from cpc.model.protocols import Draws
from cpc.parallel.workers import working


def derivatives_match(spec, values, draws=None):
    sample, draws = read_sample(spec), draws or Draws(1)
    model = sample.model(spec)
    theta = model.parameters.vector(values)
    with working() as workers:
        # Adapted elsewhere, so that a mistake in the draws' movement cannot cancel.
        likelihood = Likelihood.at(0.8 * theta, model, sample, workers)
        steps = [
            [likelihood.with_gradient(theta + sign * step, draws) for sign in (1, -1)]
            for step in 1e-5 * np.eye(len(theta))
        ]
        gradient = likelihood.with_gradient(theta, draws)[1]
        assert gradient == pytest.approx([(up[0] - down[0]) / 2e-5 for up, down in steps], rel=1e-6, abs=1e-6)
        assert likelihood.scores(theta, draws).sum(axis=0) == pytest.approx(gradient)
        scores = likelihood.scores(theta, draws) * likelihood.weights[:, None]
        assert likelihood.bhhh(theta, draws) == pytest.approx(scores.T @ scores)
        hessian = likelihood.hessian(theta, draws, np.ones(len(theta), bool))
        assert hessian == pytest.approx(np.array([(up[1] - down[1]) / 2e-5 for up, down in steps]), rel=1e-4, abs=1e-3)
    return True


def single_precision_derivatives_match(spec, values, draws, *, kinked=False):
    """The probit's particles round at 1e-7, so its differences take steps of 2e-3, on four points.

    Where an occasion buys several products, a particle's gradient jumps as another becomes the lowest.
    """
    sample = read_sample(spec)
    model = sample.model(spec)
    theta = model.parameters.vector(values)
    with working() as workers:
        problem = Problem(Likelihood.at(0.8 * theta, model, sample, workers), theta, np.ones(len(theta), bool))
        x, weights = problem.x(theta), np.array([1, -8, 8, -1]) / 24e-3
        found = [[problem.with_gradient(x + k * step, draws) for k in (-2, -1, 1, 2)] for step in 2e-3 * np.eye(len(x))]
        gradient = problem.with_gradient(x, draws)[1]
        assert gradient == pytest.approx([weights @ [own[0] for own in row] for row in found], rel=1e-3, abs=2e-3)
        information = -np.array([weights @ [own[1] for own in row] for row in found])
        turned = 1e-3 * np.linalg.qr(np.random.default_rng(0).normal(size=information.shape))[0]
        error = problem.information_along(x, gradient, turned, draws) - information
        assert kinked or np.linalg.norm(error) < 1e-2 * np.linalg.norm(information)
    return True
