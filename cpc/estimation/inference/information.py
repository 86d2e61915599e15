"""What the information matrix says about a point: whether it is a maximum, and in which directions it is flat."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cpc.arrays import Floats


@dataclass(frozen=True)
class Curvature:
    """The information matrix as eigenvalues and directions, in the optimiser's units."""

    values: Floats
    directions: Floats
    flatness: float
    """Eigenvalues nearer zero than this count as zero."""

    @classmethod
    def of(cls, information: Floats, flatness: float) -> Self:
        return cls(*np.linalg.eigh(np.nan_to_num(information)), flatness)

    @property
    def matrix(self) -> Floats:
        return self.directions * self.values @ self.directions.T

    @property
    def is_concave(self) -> bool:
        return bool(self.values.min(initial=0.0) > -self.flatness)

    @property
    def flat_directions(self) -> Floats:
        return self.directions[:, np.abs(self.values) <= self.flatness]

    def covariance(self) -> Floats:
        """The inverse information, leaving out the flat directions."""
        curved = self.values > self.flatness
        return (self.directions[:, curved] / self.values[curved]) @ self.directions[:, curved].T

    def uphill_inverse(self) -> Floats:
        """A positive definite stand-in for the inverse, with which a Newton step always climbs."""
        return (self.directions / np.maximum(np.abs(self.values), self.flatness)) @ self.directions.T
