"""The parameters of the random coefficients' spread: deviations, and correlations if they have them.

Internally they are entries of a Cholesky factor, of either sign, so that the likelihood is smooth through zero.
"""

from typing import Self

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.errors import listing
from cpc.model.parameters import ParameterGroup

DEVIATIONS = "Deviations"


class Deviations(ParameterGroup):
    @classmethod
    def of(cls, coefficients: list[str], units: Floats) -> Self:
        return cls(DEVIATIONS, [f"sd({name})" for name in coefficients], units)

    @property
    def entries(self) -> tuple[Ints, Ints]:
        """The row and column of each parameter in the factor."""
        return np.arange(len(self.names)), np.arange(len(self.names))

    def start(self) -> Floats:
        rows, columns = self.entries
        return self.units * (rows == columns)

    def natural(self, internal: Floats) -> Floats:
        return np.abs(internal)

    def problem(self, natural: Floats) -> str | None:
        bad = [
            name
            for name, value in zip(self.names, natural, strict=True)
            if value < 0 and name.startswith("sd(")
        ]
        return f"{listing(bad)} cannot be negative" if bad else None

    def jacobian(self, internal: Floats) -> Floats:
        return np.diag(np.where(internal < 0, -1.0, 1.0))
