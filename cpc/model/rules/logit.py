"""The logit: P_j = exp(v_j) / sum_k exp(v_k).

This is equation 1 of docs/methods/model.md.
"""

from typing import Any

import numpy as np

from cpc.arrays import Floats, Ints, Keys, aligned
from cpc.data.columns import OFFSET
from cpc.kernels.logit.few_draws import few_logit
from cpc.kernels.logit.lines import Lines, Results, Work
from cpc.kernels.logit.mixed_logit import mixed_logit
from cpc.kernels.logit.probabilities import face_rivals, mean_probabilities, pool_rivals
from cpc.kernels.logit.softmax import score_logit, softmax
from cpc.kernels.simd.lanes import WIDTH
from cpc.model.protocols import Demand, Scorer, TasteSample
from cpc.model.rules.base import ClosedForm, Score
from cpc.model.rules.chains import LogitChains
from cpc.model.rules.few_draws import FewKernel
from cpc.model.rules.vectorised import lane_probabilities, suits_lanes, with_attractions
from cpc.model.utility.arrays import ChoiceArrays

_WORTH_SHARING = 256
"""With so many draws, it pays to find the rows that a person meets again."""


def logit_shares(starts: Ints, utility: Floats) -> tuple[Floats, Floats]:
    """Return each row's probability within its run of rows (R, rows), and the log of each denominator (R, runs)."""
    probability, log_sums = np.empty(utility.shape), np.empty((len(utility), len(starts) - 1))
    softmax(starts, np.ascontiguousarray(utility), probability, log_sums)
    return probability, log_sums


class Logit(ClosedForm):
    """The multinomial logit, under any tastes."""

    name = "logit"
    proportional = True

    def score(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Score:
        residual, log_sums = logit_shares(choices.occasion_start, utility)
        values = np.empty(log_sums.shape)
        score_logit(choices.occasion_start, choices.units, utility, log_sums, residual, values)
        return Score(values, residual)

    def in_lanes(self, lines: Lines, beta: Floats, work: Work, results: Results) -> None:
        mixed_logit(lines, beta, work, results)

    @property
    def few_kernel(self) -> FewKernel:
        return _in_few_lanes

    def chain_scorer(self, choices: ChoiceArrays, keys: Keys, coefficients: Floats) -> Scorer:
        if choices.smoothed_terms or choices.attractions or OFFSET in choices.extras:
            return super().chain_scorer(choices, keys, coefficients)
        return LogitChains.of(choices, coefficients.shape[1])

    def shares(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Floats:
        return logit_shares(choices.occasion_start, utility)[0]

    def demand_against(self, rivals: ChoiceArrays, margins: Floats, tastes: TasteSample) -> Demand:
        """The rivals act as one alternative whose utility is their log-sum."""
        if (rivals.attractions or OFFSET in rivals.extras) and not suits_lanes(rivals, tastes.coefficients):
            return super().demand_against(rivals, margins, tastes)
        beta, weights = np.ascontiguousarray(tastes.coefficients), np.ascontiguousarray(tastes.weights)
        shape = (len(rivals.occasion_start) - 1, beta.shape[2])
        log_sums, mean_margins = aligned(*shape), aligned(*shape)
        pool_rivals(*_design(rivals, beta), np.array(margins), beta, _workspace(rivals, beta), log_sums, mean_margins)

        def demand(entrants: ChoiceArrays) -> tuple[Floats, Floats]:
            probability, margin = np.zeros(len(entrants.units)), np.zeros(len(log_sums))
            work = _workspace(entrants, beta)
            face_rivals(*_design(entrants, beta), beta, weights, log_sums, mean_margins, work, probability, margin)
            return probability, margin

        return demand

    def _lane_probabilities(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        if (
            tastes.weights.shape[1] >= _WORTH_SHARING
            and (found := lane_probabilities(self.in_lanes, choices, tastes, shared=True)) is not None
        ):
            return found
        probability = np.zeros(len(choices.units))
        beta, weights = np.ascontiguousarray(tastes.coefficients), np.ascontiguousarray(tastes.weights)
        mean_probabilities(*_design(choices, beta), beta, weights, _workspace(choices, beta), probability)
        return probability


def _in_few_lanes(_: ChoiceArrays, *arrays: Any) -> None:
    few_logit(*arrays)


def _design(choices: ChoiceArrays, beta: Floats) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    flat = with_attractions(choices.flat(beta[0, :, 0]), beta)
    return flat.person_start, flat.occasion_start, flat.column, flat.value


def _workspace(choices: ChoiceArrays, beta: Floats) -> Floats:
    return aligned(beta.shape[1] + np.diff(choices.occasion_start).max(initial=0), WIDTH)
