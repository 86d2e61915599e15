"""The logit choice rule."""

import numpy as np

from cpc.arrays import Floats, aligned
from cpc.data.choices import Choices
from cpc.kernels.logit import face_rivals, log_likelihoods, mean_probabilities, pool_rivals
from cpc.model.nodes import Contest, TasteSample


class Logit:
    """P_j = exp(v_j) / sum_k exp(v_k), with v linear in the coefficients."""

    name = "logit"

    def log_likelihood(self, choices: Choices, coefficients: Floats) -> Floats:
        return _log_likelihood(choices, coefficients, np.zeros((0, 0, 0)))

    def with_gradient(self, choices: Choices, coefficients: Floats) -> tuple[Floats, Floats]:
        gradient = aligned(*coefficients.shape)
        return _log_likelihood(choices, coefficients, gradient), gradient

    def probabilities(self, choices: Choices, tastes: TasteSample) -> Floats:
        probability = np.empty(len(choices.units))
        beta, weights = np.ascontiguousarray(tastes.coefficients), np.ascontiguousarray(tastes.weights)
        mean_probabilities(*_design(choices), beta, weights, _workspace(choices, beta), probability)
        return probability

    def against(self, rivals: Choices, margins: Floats, tastes: TasteSample) -> Contest:
        """Under logit, the rivals act as one alternative whose utility is their log-sum."""
        beta, weights = np.ascontiguousarray(tastes.coefficients), np.ascontiguousarray(tastes.weights)
        shape = (len(rivals.occasion_start) - 1, beta.shape[2])
        log_sums, mean_margins = aligned(*shape), aligned(*shape)
        pool_rivals(*_design(rivals), np.array(margins), beta, _workspace(rivals, beta), log_sums, mean_margins)

        def contest(entrants: Choices) -> tuple[Floats, Floats]:
            probability, margin = np.empty(len(entrants.units)), np.empty(len(log_sums))
            work = _workspace(entrants, beta)
            face_rivals(*_design(entrants), beta, weights, log_sums, mean_margins, work, probability, margin)
            return probability, margin

        return contest


def _log_likelihood(choices: Choices, coefficients: Floats, gradient: Floats) -> Floats:
    beta = np.ascontiguousarray(coefficients)
    values = aligned(len(beta), beta.shape[2])
    log_likelihoods(*_design(choices), choices.units, beta, _workspace(choices, beta), values, gradient)
    return values


def _design(choices: Choices) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    return choices.person_start, choices.occasion_start, choices.column, choices.value


def _workspace(choices: Choices, beta: Floats) -> Floats:
    return aligned(np.diff(choices.occasion_start).max(initial=0) + 3, beta.shape[2])
