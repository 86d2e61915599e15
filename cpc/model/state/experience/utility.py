"""The part of utility that experience adds, as a function of the coefficients, and the way back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cpc.arrays import Floats, Ints, sum_runs
from cpc.data.columns import KIND, OCCASION
from cpc.kernels.state.experience import History, replay
from cpc.model.parameters.bounds import Between, Fractions
from cpc.model.parameters.groups import ParameterGroup
from cpc.model.parameters.labels import FRACTION, Kind, Label

if TYPE_CHECKING:
    from cpc.model.utility.arrays import ChoiceArrays


def experience_parameters(attributes: Sequence[str]) -> list[ParameterGroup]:
    """Return the decays, the reinforcements and the familiarities, in the order of the coefficients."""
    components, section = [*attributes, "product"], "Experience"
    decays = [Label(f"decay({name})", Kind.STATE, FRACTION) for name in components]
    gains = [Label(f"{kind}({name})", Kind.STATE) for kind in ("shopping", "trial", "repeat") for name in components]
    rates = [Label(f"familiarity({name})", Kind.STATE, (0.01, 100.0), None) for name in ("attributes", "product")]
    return [
        Fractions.of(section, decays, 0.5),
        ParameterGroup(section, gains, np.full(len(gains), 0.3)),
        Between.of(section, rates[not attributes :], 1.0),
    ]


@dataclass(frozen=True)
class ExperienceUtility:
    """What attractions add to each row's utility, as a function of the experience parameters."""

    history: History
    first_place: int
    """Among the coefficients: of the dataset's scale, which multiplies the attractions. The parameters follow."""

    @property
    def places(self) -> Ints:
        """Of each component's five parameters."""
        count = self.history.kind_levels.shape[1]
        familiarity = 4 * count + (np.arange(count) == count - 1) * (count > 1)
        return self.first_place + 1 + np.vstack([np.arange(4 * count).reshape(4, count), familiarity]).T

    def unscaled(self, choices: "ChoiceArrays", coefficients: Floats) -> Floats:
        """(R, rows)"""
        values = np.empty((coefficients.shape[2], len(choices.units)))
        self._replay(choices, coefficients, values, np.zeros((0, 0, 0, 0)))
        return values

    def scale(self, coefficients: Floats) -> float:
        return float(coefficients[0, self.first_place, 0])

    def pull_back(self, choices: "ChoiceArrays", coefficients: Floats, unscaled: Floats, residual: Floats) -> Floats:
        places, gradient = self.places, np.zeros(coefficients.shape)
        by_own = np.zeros((len(coefficients), len(residual), *places.shape))
        self._replay(choices, coefficients, residual, by_own)
        for index in np.ndindex(places.shape):
            gradient[:, places[index]] += self.scale(coefficients) * by_own[:, :, *index]
        gradient[:, self.first_place] = sum_runs(residual * unscaled, choices.person_row_start).T
        return gradient

    def _replay(self, choices: "ChoiceArrays", coefficients: Floats, by_row: Floats, gradient: Floats) -> None:
        parameters = np.ascontiguousarray(coefficients.mT[:, :, self.places])
        rows = choices.person_start, choices.occasion_start, choices.extras[OCCASION], choices.extras[KIND]
        replay(self.history, *rows, parameters, by_row, gradient)
