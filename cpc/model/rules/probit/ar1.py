"""The parameters of the probit's errors: each component's rho, the product's first, then each attribute's sigma.

The optimiser moves rho and the stationary deviation, sigma / sqrt(1 - rho^2). The data tell that deviation far better
than either part, which in rho and sigma is a narrow, bent ridge that simulation noise turns into saddles.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.errors import listing
from cpc.model.parameters.bounds import Between
from cpc.model.parameters.groups import ParameterGroup
from cpc.model.parameters.labels import POSITIVE, Kind, Label

_LASTS, _LASTING, _LEAST_DEVIATION = 0.8, 0.95, 0.3


@dataclass(frozen=True)
class Autoregression(ParameterGroup):
    """The autocorrelation of each component of the errors, and each attribute's deviation."""

    held: Bools | None = None
    """The sigmas that are fixed, and so must not move with their rho."""

    natural_in_model = True

    @classmethod
    def of(cls, section: str, attributes: Sequence[str]) -> Self:
        rhos = Between.of(
            section, [Label(f"rho({n})", Kind.RULE, (-0.99, 0.99)) for n in ("product", *attributes)], 0.2
        )
        labels, count = (
            [*rhos.labels, *(Label(f"sigma({n})", Kind.RULE, POSITIVE) for n in attributes)],
            len(attributes),
        )
        return cls(section, labels, np.append(rhos.units, [0.5] * count), np.append(rhos.start(), [0.3] * count))

    def holding(self, fixed: Mapping[str, float]) -> Self:
        return replace(self, held=np.array([name in fixed for name in self.names[self._count :]], bool))

    def for_model(self, internal: Floats) -> tuple[Floats, Floats]:
        """A sigma keeps its sign, so that the likelihood is smooth through zero."""
        count, deviations = self._count, internal[self._count :]
        rho, slopes = self._rhos.natural(internal[:count]), np.diag(self._rhos.jacobian(internal[:count]))
        ratios = self._ratios(rho)
        jacobian = np.diag(np.append(slopes, ratios))
        jacobian[count:, 1:count] = np.diag(-deviations * self._moving * (rho * slopes)[1:] / ratios)
        return np.append(rho, deviations * ratios), jacobian

    def natural(self, internal: Floats) -> Floats:
        return self._signs(internal) * self.for_model(internal)[0]

    def jacobian(self, internal: Floats) -> Floats:
        return self._signs(internal)[:, None] * self.for_model(internal)[1]

    def internal(self, natural: Floats) -> Floats:
        angles = self._rhos.internal(natural[: self._count])
        return np.append(angles, natural[self._count :] / self._ratios(self._rhos.natural(angles)))

    def problem(self, natural: Floats) -> str | None:
        bad = [name for name, value in zip(self.names, natural, strict=True) if value < 0]
        bad = [name for name in bad if name not in self._rhos.names]
        return self._rhos.problem(natural[: self._count]) or (f"{listing(bad)} cannot be negative" if bad else None)

    def at_limit(self, natural: Floats) -> Bools:
        return np.append(self._rhos.at_limit(natural[: self._count]), np.zeros(self._count - 1, bool))

    def on_limits(self, internal: Floats) -> Floats:
        return np.append(self._rhos.on_limits(internal[: self._count]), internal[self._count :])

    @property
    def _count(self) -> int:
        return (len(self.names) + 1) // 2

    @cached_property
    def _rhos(self) -> Between:
        return Between(self.section, self.labels[: self._count], self.units[: self._count])

    @property
    def _moving(self) -> Bools:
        return np.ones(self._count - 1, bool) if self.held is None else ~self.held

    def _ratios(self, rho: Floats) -> Floats:
        """Of each sigma to what the optimiser moves."""
        return np.where(self._moving, np.sqrt(1 - rho[1:] ** 2), 1.0)

    def _signs(self, internal: Floats) -> Floats:
        return np.where((internal < 0) & (np.arange(len(internal)) >= self._count), -1.0, 1.0)


def as_lasting(attribute: str, values: Mapping[str, float]) -> dict[str, float]:
    """Return the rho and sigma at which an attribute's error is about as large, but lasts; nothing if it does."""
    rho, sigma = f"rho({attribute})", f"sigma({attribute})"
    if values[rho] > _LASTS:
        return {}
    deviation = max(values[sigma] / np.sqrt(1 - values[rho] ** 2), _LEAST_DEVIATION)
    return {rho: _LASTING, sigma: deviation * np.sqrt(1 - _LASTING**2)}
