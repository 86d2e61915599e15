"""The distributions of random coefficients. Each is a function of a normal variable, b = mean + S u.

To add one, write a class, list it in `DISTRIBUTIONS`, and allow its word in the spec. A dataset's scale multiplies b,
or under `logarithmic` adds its logarithm to b, so the function must turn that into a multiple of the coefficient.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats
from cpc.model.parameters.labels import ANY

_NODES = np.linspace(-8.0, 8.0, 801)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Distribution(ABC):
    """How a normal variable b becomes a coefficient."""

    name: str
    logarithmic = False
    """Whether b is the logarithm of the coefficient's size, and so has no unit."""
    limits = ANY

    @abstractmethod
    def coefficient(self, b: Floats) -> Floats:
        """Return the coefficient at each value of the normal variable. It must be monotone."""

    @abstractmethod
    def slope(self, b: Floats, coefficient: Floats) -> Floats:
        """Return the derivative of the coefficient in b."""

    def near(self, coefficient: float) -> float:
        """Return a value of b that gives about this coefficient, to start a search from."""
        return coefficient

    def moment(self, mean: Floats, deviation: Floats | float, power: int) -> Floats:
        """Return the mean of a power of the coefficient, for b with each of these means and deviations."""
        b = np.asarray(mean)[..., None] + np.asarray(deviation)[..., None] * _NODES
        return self.coefficient(b) ** power @ _WEIGHTS


class NormalDistribution(Distribution):
    """The coefficient is b itself. With a deviation of zero, this is also a fixed coefficient."""

    name = "normal"

    def coefficient(self, b: Floats) -> Floats:
        return b

    def slope(self, b: Floats, coefficient: Floats) -> Floats:
        return np.ones_like(b)

    def moment(self, mean: Floats, deviation: Floats | float, power: int) -> Floats:
        return mean if power == 1 else mean**2 + deviation**2

    def __reduce__(self) -> str:
        return "NORMAL"


@dataclass(frozen=True)
class Lognormal(Distribution):
    """The coefficient is exp(b), or minus that."""

    sign: float

    name = "lognormal"
    logarithmic = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "limits", (0.0, math.inf) if self.sign > 0 else (-math.inf, 0.0))

    def coefficient(self, b: Floats) -> Floats:
        return self.sign * np.exp(b)

    def slope(self, b: Floats, coefficient: Floats) -> Floats:
        return coefficient

    def near(self, coefficient: float) -> float:
        return math.log(abs(coefficient) * (1 if coefficient * self.sign > 0 else 0.1) or 1.0)

    def moment(self, mean: Floats, deviation: Floats | float, power: int) -> Floats:
        return self.sign**power * np.exp(power * mean + (power * deviation) ** 2 / 2)


NORMAL = NormalDistribution()
DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": NORMAL,
    "lognormal": Lognormal(1.0),
    "negative_lognormal": Lognormal(-1.0),
}
"""By the spec's word."""
