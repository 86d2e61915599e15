"""People's log-likelihood to a stated precision, from draws that no optimiser has seen."""

from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats
from cpc.model.protocols import Draws, Posterior

_REPLICATES = 4
_MOST_DRAWS = 8_192


@dataclass(frozen=True)
class Integral:
    """A simulated log-likelihood, and the variance of its simulation error."""

    value: float = 0.0
    variance: float = 0.0
    """Of the simulation error."""

    def __add__(self, other: "Integral") -> "Integral":
        return Integral(self.value + other.value, self.variance + other.variance)

    @property
    def error(self) -> float:
        return self.variance**0.5


def integrate(
    posterior: Posterior, inputs: Floats, weights: Floats, least: Draws | None, variance_each: float
) -> Integral:
    """Pool independent replicates, with more draws until the mean variance of a person's value is small enough.

    `least` is None for a likelihood in closed form.
    """
    if least is None:
        return Integral(float(posterior.log_likelihood(inputs, Draws(1)) @ weights))
    count = least.count
    while True:
        streams = range(least.stream, least.stream + _REPLICATES)
        values = np.array([posterior.log_likelihood(inputs, Draws(count, stream, least.plain)) for stream in streams])
        variances = values.var(axis=0, ddof=1) / _REPLICATES
        excess = variances.mean() / variance_each
        if not excess > 1 or count >= _MOST_DRAWS:
            pooled = np.logaddexp.reduce(values, axis=0) - np.log(_REPLICATES)
            return Integral(float(pooled @ weights), float(variances @ weights**2))
        count = min(_MOST_DRAWS, count * 2 ** int(np.ceil(np.log2(min(excess, _MOST_DRAWS)))))
