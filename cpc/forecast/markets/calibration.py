"""The constants under which a market's forecast equals its known shares."""

from dataclasses import dataclass, field

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.model.protocols import ChoiceRule, TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex

_MOST_STEPS, _MOST_HALVINGS, _LONGEST_STEP = 200, 30, 4.0
_DIFFERENCE = 1e-4


class NoConstantsError(Exception):
    """No constants give the shares."""


@dataclass
class Calibration:
    """Some shoppers, each with the same rows: the calibrated products, and then any outside good."""

    rule: ChoiceRule
    choices: ChoiceArrays
    weights: Floats
    """Of each occasion."""
    places: Ints
    """Of the products' constants among the coefficients."""
    _slopes: Floats | None = field(default=None, repr=False)

    @property
    def n_rows(self) -> int:
        return int(self.choices.occasion_start[1])

    def shares(self, tastes: TasteSample, constants: Floats) -> Floats:
        """Write the constants into the draws, and return each row's share."""
        tastes.coefficients[:, self.places] = constants[:, None]
        units = self.weights @ self.rule.purchases(self.choices, tastes).reshape(-1, self.n_rows)
        return np.maximum(units / units.sum(), 1e-300)

    def solve(self, tastes: TasteSample, shares: Floats, start: Floats, tolerance: float) -> Floats:
        """Return the constants that give these shares, by Newton's method on the log-odds against the last row.

        Without an outside good only their differences matter, and their mean is 0.
        """

        def misses(constants: Floats) -> Floats:
            logs = np.log(self.shares(tastes, constants) / shares)
            return logs[:-1] - logs[-1]

        constants, missed = start, misses(start)
        for _ in range(_MOST_STEPS):
            if (size := np.abs(missed).max(initial=0.0)) < tolerance:
                return constants - constants.mean() * (len(constants) == self.n_rows)
            is_fresh = self._slopes is None
            self._slopes = self._jacobian(tastes, constants) if self._slopes is None else self._slopes
            step = np.pad(np.linalg.lstsq(self._slopes, -missed)[0], (0, len(constants) - len(missed)))
            step *= min(1.0, _LONGEST_STEP / max(np.abs(step).max(), 1e-300))
            for _ in range(_MOST_HALVINGS if is_fresh else 1):
                if np.linalg.norm(tried := misses(constants + step)) < np.linalg.norm(missed):
                    constants, missed = constants + step, tried
                    break
                step /= 2
            else:
                if is_fresh:
                    break
            if np.abs(missed).max() > size / 4:
                self._slopes = None
        raise NoConstantsError

    def _jacobian(self, tastes: TasteSample, constants: Floats) -> Floats:
        shares, free = self.shares(tastes, constants), self.n_rows - 1
        if self.rule.proportional:
            slopes = np.diag(shares) - self._squares(tastes)
        else:
            steps = _DIFFERENCE * np.eye(len(constants))[:free]
            slopes = np.column_stack([self.shares(tastes, constants + step) - shares for step in steps]) / _DIFFERENCE
        relative = slopes[:, :free] / shares[:, None]
        return relative[:-1] - relative[-1]

    def _squares(self, tastes: TasteSample) -> Floats:
        """The mean over shoppers and draws of the product of two rows' probabilities."""
        utility = LinearIndex(self.choices, tastes.coefficients).utility()
        chances = self.rule.shares(self.choices, utility, tastes.coefficients).reshape(-1, self.n_rows)
        weights = (np.repeat(tastes.weights.T, np.diff(self.choices.person_start), axis=1) * self.weights).ravel()
        return (chances * weights[:, None]).T @ chances / weights.sum()
