"""The logit: P_j = exp(v_j) / sum_k exp(v_k)."""

from dataclasses import replace

import numpy as np

from cpc.arrays import Floats, Ints, aligned
from cpc.data.choices import Choices
from cpc.kernels.logit import face_rivals, log_likelihoods, mean_probabilities, pool_rivals
from cpc.kernels.softmax import score_logit, softmax
from cpc.model.nodes import Contest, TasteSample
from cpc.model.rules.rule import ClosedForm, Score


def logit_shares(starts: Ints, utility: Floats) -> tuple[Floats, Floats]:
    """Each row's probability within its run of rows (R, rows), and the log of each denominator (R, runs)."""
    probability, log_sums = np.empty(utility.shape), np.empty((len(utility), len(starts) - 1))
    softmax(starts, np.ascontiguousarray(utility), probability, log_sums)
    return probability, log_sums


class Logit(ClosedForm):
    name = "logit"
    proportional = True

    def score(self, choices: Choices, utility: Floats, coefficients: Floats) -> Score:
        residual, log_sums = logit_shares(choices.occasion_start, utility)
        values = np.empty(log_sums.shape)
        score_logit(choices.occasion_start, choices.units, utility, log_sums, residual, values)
        return Score(values, residual)

    def shares(self, choices: Choices, utility: Floats, coefficients: Floats) -> Floats:
        return logit_shares(choices.occasion_start, utility)[0]

    def against(self, rivals: Choices, margins: Floats, tastes: TasteSample) -> Contest:
        """The rivals act as one alternative whose utility is their log-sum."""
        if rivals.attractions or rivals.visits:
            return super().against(rivals, margins, tastes)
        beta, weights = np.ascontiguousarray(tastes.coefficients), np.ascontiguousarray(tastes.weights)
        shape = (len(rivals.occasion_start) - 1, beta.shape[2])
        log_sums, mean_margins = aligned(*shape), aligned(*shape)
        pool_rivals(*_design(rivals, beta), np.array(margins), beta, _workspace(rivals, beta), log_sums, mean_margins)

        def contest(entrants: Choices) -> tuple[Floats, Floats]:
            probability, margin = np.empty(len(entrants.units)), np.empty(len(log_sums))
            work = _workspace(entrants, beta)
            face_rivals(*_design(entrants, beta), beta, weights, log_sums, mean_margins, work, probability, margin)
            return probability, margin

        return contest


class LogitOverDraws(Logit):
    """The same numbers from fused kernels that are vectorised over draws: faster from a dozen of them."""

    def log_likelihood(self, choices: Choices, coefficients: Floats) -> Floats:
        return _log_likelihood(choices, coefficients, np.zeros((0, 0, 0)))

    def with_gradient(self, choices: Choices, coefficients: Floats) -> tuple[Floats, Floats]:
        if choices.recall:
            return self._with_smoothing(choices, coefficients)
        gradient = aligned(*coefficients.shape)
        return _log_likelihood(choices, coefficients, gradient), gradient

    def probabilities(self, choices: Choices, tastes: TasteSample) -> Floats:
        probability = np.empty(len(choices.units))
        beta, weights = np.ascontiguousarray(tastes.coefficients), np.ascontiguousarray(tastes.weights)
        mean_probabilities(*_design(choices, beta), beta, weights, _workspace(choices, beta), probability)
        return probability

    def _with_smoothing(self, choices: Choices, beta: Floats) -> tuple[Floats, Floats]:
        """Each slope joins the design as a term with coefficients of zero. Their gradient gives the smoothing's."""
        assert choices.recall
        stored, size = replace(choices, recall=None).flat(), beta.shape[1]
        value, columns, slopes, sloped = stored.value.copy(), [stored.column], [], []
        recalled = choices.recall.compute(choices.extras, beta[0, :, 0])
        for term, (factor, derivatives) in enumerate(recalled, -len(recalled)):
            value[:, term] *= factor
            for place, slope in derivatives.items():
                own, position = np.unique(stored.column[:, term], return_inverse=True)
                columns.append((size + position).astype(np.int32))
                slopes.append(stored.value[:, term] * slope)
                sloped.append((place, own, slice(size, size + len(own))))
                size += len(own)
        wider = aligned(len(beta), size, beta.shape[2])
        wider[:, : beta.shape[1]], wider[:, beta.shape[1] :] = beta, 0.0
        design = replace(stored, column=np.column_stack(columns), value=np.column_stack([value, *slopes]))
        values, gradient = self.with_gradient(design, wider)
        for place, own, added in sloped:
            gradient[:, place] += (gradient[:, added] * beta[:, own]).sum(axis=1)
        return values, np.ascontiguousarray(gradient[:, : beta.shape[1]])


def _log_likelihood(choices: Choices, coefficients: Floats, gradient: Floats) -> Floats:
    beta = np.ascontiguousarray(coefficients)
    values = aligned(len(beta), beta.shape[2])
    log_likelihoods(*_design(choices, beta), choices.units, beta, _workspace(choices, beta), values, gradient)
    return values


def _design(choices: Choices, beta: Floats) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    flat = choices.flat(beta[0, :, 0])
    return flat.person_start, flat.occasion_start, flat.column, flat.value


def _workspace(choices: Choices, beta: Floats) -> Floats:
    return aligned(np.diff(choices.occasion_start).max(initial=0) + 3, beta.shape[2])
