"""Parameters with limits that an estimate may reach.

The optimiser sees them through squares. The likelihood is then smooth and concave at a limit that binds, so the
search converges there as quickly as anywhere, which it would not on a logit scale.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.errors import listing
from cpc.model.parameters.groups import AT_A_LIMIT, ParameterGroup
from cpc.model.parameters.labels import Label

_UNIT = 0.25
_ROUNDING = 1e-9


class Fractions(ParameterGroup):
    """Each in [0, 1], as the squared sine of an angle."""

    natural_in_model = True

    @classmethod
    def of(cls, section: str, labels: list[Label], start: float) -> Self:
        group = cls(section, labels, np.full(len(labels), _UNIT))
        return replace(group, initial=group.internal(np.full(len(labels), start)))

    def second_stage(self) -> Bools:
        """While the coefficients are near zero these have no effect, and would wander off to a limit."""
        return np.ones(len(self.names), bool)

    def prior_deviations(self) -> Floats:
        """Flat in the angle, which is Jeffreys' prior for the fraction."""
        return np.full(len(self.names), np.inf)

    def natural(self, internal: Floats) -> Floats:
        return np.sin(internal) ** 2

    def internal(self, natural: Floats) -> Floats:
        return np.arcsin(np.sqrt(np.clip(natural, 0, 1)))

    def jacobian(self, internal: Floats) -> Floats:
        return np.diag(np.sin(2 * internal))

    def problem(self, natural: Floats) -> str | None:
        bad = [name for name, value in zip(self.names, natural, strict=True) if not 0 <= value <= 1]
        return f"{listing(bad)} must lie between 0 and 1" if bad else None

    def at_limit(self, natural: Floats) -> Bools:
        return np.minimum(natural, 1 - natural) < AT_A_LIMIT

    def on_limits(self, internal: Floats) -> Floats:
        natural = self.natural(internal)
        return self.internal(np.where(self.at_limit(natural), natural.round(), natural))


@dataclass(frozen=True)
class Simplex(Fractions):
    """Probabilities that sum to 1. The free ones share what the fixed ones leave, as w^2 / sum w^2."""

    held: Floats | None = None
    """The fixed values, and NaN for the others."""

    @classmethod
    def even(cls, section: str, labels: list[Label]) -> Self:
        return cls(section, labels, np.full(len(labels), _UNIT), np.full(len(labels), len(labels) ** -0.5))

    def implied(self, fixed: Mapping[str, float]) -> dict[str, float]:
        free, rest = [name for name in self.names if name not in fixed], 1 - sum(fixed.get(n, 0) for n in self.names)
        return dict.fromkeys(free, 0.0 if rest < _ROUNDING else rest) if len(free) == 1 or rest < _ROUNDING else {}

    def holding(self, fixed: Mapping[str, float]) -> Self:
        return replace(self, held=np.array([fixed.get(name, np.nan) for name in self.names], float))

    def filled(self, given: Floats) -> Floats:
        given = np.where(self._free, given, self._fixed)
        if (missing := np.isnan(given)).any():
            return np.where(missing, max(1 - np.nansum(given), 0.0) / missing.sum(), given)
        return self._sharing(given) if given.min() >= 0 and given[self._free].sum() > 0 else given

    def natural(self, internal: Floats) -> Floats:
        return self._sharing(internal**2)

    def internal(self, natural: Floats) -> Floats:
        free = np.where(self._free, np.maximum(natural, 0.0), 0.0)
        return np.sqrt(free / (free.sum() or 1.0))

    def jacobian(self, internal: Floats) -> Floats:
        w = np.where(self._free, internal, 0.0)
        length = w @ w or 1.0
        return 2 * (1 - self._fixed.sum()) * (np.diag(w) - np.outer(w**2, w) / length) / length

    def problem(self, natural: Floats) -> str | None:
        summing = abs(natural.sum() - 1) < 1e-6
        return super().problem(natural) or (None if summing else f"{listing(self.names, 3)} must sum to 1")

    def prior_deviations(self) -> Floats:
        """Any deviation gives the probabilities Jeffreys' prior."""
        return np.full(len(self.names), len(self.names) ** -0.5)

    def redundant(self, internal: Floats) -> Floats | None:
        return np.where(self._free, internal, 0.0) if self._free.any() else None

    @cached_property
    def _free(self) -> Bools:
        return np.ones(len(self.names), bool) if self.held is None else np.isnan(self.held)

    @cached_property
    def _fixed(self) -> Floats:
        return np.zeros(len(self.names)) if self.held is None else np.nan_to_num(self.held)

    def _sharing(self, sizes: Floats) -> Floats:
        sizes = np.where(self._free, sizes, 0.0)
        return self._fixed + (1 - self._fixed.sum()) * sizes / (sizes.sum() or 1.0)


class Between(Fractions):
    """Each within the limits of the first one's label; evenly in its logarithm, where those are positive."""

    def second_stage(self) -> Bools:
        return np.full(len(self.names), self._limits[0] > 0)

    def natural(self, internal: Floats) -> Floats:
        (low, high), part = self._limits, super().natural(internal)
        return np.clip(low ** (1 - part) * high**part if low > 0 else low + (high - low) * part, low, high)

    def internal(self, natural: Floats) -> Floats:
        return super().internal(self._part(natural))

    def jacobian(self, internal: Floats) -> Floats:
        low, high = self._limits
        return super().jacobian(internal) * (self.natural(internal) * np.log(high / low) if low > 0 else high - low)

    def problem(self, natural: Floats) -> str | None:
        low, high = self._limits
        bad = [name for name, value in zip(self.names, natural, strict=True) if not low <= value <= high]
        return f"{listing(bad)} must lie between {low:g} and {high:g}" if bad else None

    def at_limit(self, natural: Floats) -> Bools:
        return super().at_limit(self._part(natural))

    def on_limits(self, internal: Floats) -> Floats:
        part = super().natural(internal)
        return np.where(super().at_limit(part), super().internal(part.round()), internal)

    @cached_property
    def _limits(self) -> tuple[float, float]:
        return self.labels[0].limits

    def _part(self, natural: Floats) -> Floats:
        (low, high), natural = self._limits, np.clip(natural, *self._limits)
        return np.log(natural / low) / np.log(high / low) if low > 0 else (natural - low) / (high - low)
