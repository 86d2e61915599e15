"""Each row's utility as a function of the coefficients, and the way back."""

import numpy as np

from cpc.arrays import Floats
from cpc.data.columns import OFFSET
from cpc.kernels.logit.linear_index import add_gradient, add_slope, utilities
from cpc.model.utility.arrays import ChoiceArrays


class LinearIndex:
    """At coefficients (n, K, R), whose smoothing constants are the same for all people and draws."""

    def __init__(self, choices: ChoiceArrays, coefficients: Floats) -> None:
        self._choices, self._coefficients, rows = choices, coefficients, len(choices.units)
        self._attractions = choices.attractions.unscaled(choices, coefficients) if choices.attractions else np.zeros(0)
        recalled = (
            choices.smoothed_terms.compute(choices.extras, coefficients[0, :, 0]) if choices.smoothed_terms else []
        )
        unique_row = np.arange(rows, dtype=np.uint32) if choices.unique_row is None else choices.unique_row
        self._arrays = (choices.person_row_start, unique_row, choices.column.view(np.uint32), choices.value)
        self._beta = np.ascontiguousarray(coefficients.mT)
        self._factors = np.array([factor for factor, _ in recalled]).reshape(len(recalled), rows)
        self._slopes = [
            (term, place, slope)
            for term, (_, slopes) in enumerate(recalled, choices.value.shape[1] - len(recalled))
            for place, slope in slopes.items()
        ]

    def utility(self) -> Floats:
        """(R, rows)"""
        utility = np.empty((self._beta.shape[1], self._factors.shape[1]))
        utilities(*self._arrays, self._factors, self._beta, utility)
        if attractions := self._choices.attractions:
            utility += attractions.scale(self._coefficients) * self._attractions
        if OFFSET in self._choices.extras:
            utility += self._choices.extras[OFFSET]
        return utility

    def pull_back(self, residual: Floats) -> Floats:
        """From the derivatives of people's log-likelihood in the utilities to those in the coefficients."""
        gradient, by_smoothing = np.zeros(self._beta.shape), np.zeros(self._beta.shape[:2])
        add_gradient(*self._arrays, self._factors, residual, gradient)
        for term, place, slope in self._slopes:
            by_smoothing[:] = 0.0
            add_slope(*self._arrays, term, slope, self._beta, residual, by_smoothing)
            gradient[:, :, place] += by_smoothing
        if attractions := self._choices.attractions:
            gradient += attractions.pull_back(self._choices, self._coefficients, self._attractions, residual).mT
        return np.ascontiguousarray(gradient.mT)
