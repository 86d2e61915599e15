"""Parameters by name on their natural scale, and as the unconstrained vector that the optimiser moves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.errors import InputError, listing, suggest


@dataclass(frozen=True)
class ParameterGroup:
    """Parameters that share a transformation. This base class has none."""

    section: str
    """The heading that they are reported under."""
    names: Sequence[str]
    units: Floats
    """A change in each, as the optimiser sees it, that moves a typical utility by about 1."""
    initial: Floats | None = None

    def start(self) -> Floats:
        return np.zeros(len(self.names)) if self.initial is None else self.initial

    def late(self) -> Bools:
        """Which to hold at their start until the rest of the model is near its maximum."""
        return np.zeros(len(self.names), bool)

    def natural(self, internal: Floats) -> Floats:
        return internal

    def internal(self, natural: Floats) -> Floats:
        return natural

    def problem(self, natural: Floats) -> str | None:
        """Why these values are not allowed, if they are not."""
        return None

    def moved(self, natural: Floats, step: Floats) -> Floats:
        """Internal values after a step on the natural scale, kept within what is allowed."""
        return self.internal(natural + step)

    def jacobian(self, internal: Floats) -> Floats:
        """d natural / d internal."""
        return np.eye(len(internal))


class Positive(ParameterGroup):
    """Moved on the log scale."""

    def natural(self, internal: Floats) -> Floats:
        return np.exp(internal)

    def internal(self, natural: Floats) -> Floats:
        return np.log(natural)

    def problem(self, natural: Floats) -> str | None:
        bad = [name for name, value in zip(self.names, natural, strict=True) if value <= 0]
        return f"{listing(bad)} must be above 0" if bad else None

    def moved(self, natural: Floats, step: Floats) -> Floats:
        return np.log(natural) + step / natural

    def jacobian(self, internal: Floats) -> Floats:
        return np.diag(np.exp(internal))


@dataclass(frozen=True)
class Parameters:
    groups: Sequence[ParameterGroup]

    @cached_property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names]

    @cached_property
    def units(self) -> Floats:
        return np.concatenate([group.units for group in self.groups])

    @cached_property
    def sections(self) -> list[str]:
        return [group.section for group in self.groups for _ in group.names]

    @cached_property
    def late(self) -> Bools:
        return np.concatenate([group.late() for group in self.groups])

    def among(self, names: Mapping[str, float] | Sequence[str]) -> Bools:
        return np.array([name in names for name in self.names])

    def natural(self, theta: Floats) -> Floats:
        return np.concatenate([group.natural(theta[span]) for group, span in self._spans])

    def jacobian(self, theta: Floats) -> Floats:
        matrix = np.zeros((len(theta), len(theta)))
        for group, span in self._spans:
            matrix[span, span] = group.jacobian(theta[span])
        return matrix

    def vector(self, values: Mapping[str, float]) -> Floats:
        """The optimiser's vector with these natural values, and default starts for the rest."""
        for name in values:
            if name not in self.names:
                raise InputError(f"there is no parameter '{name}'. {suggest(name, self.names)}")
        parts = []
        for group in self.groups:
            defaults = group.natural(group.start())
            natural = np.array(
                [values.get(name, default) for name, default in zip(group.names, defaults, strict=True)], float
            )
            if problem := group.problem(natural):
                raise InputError(f"{problem}. Correct the value.")
            parts.append(group.internal(natural))
        return np.concatenate(parts)

    def moved(self, natural: Floats, step: Floats) -> Floats:
        return np.concatenate([group.moved(natural[span], step[span]) for group, span in self._spans])

    @cached_property
    def _spans(self) -> list[tuple[ParameterGroup, slice]]:
        ends = np.cumsum([len(group.names) for group in self.groups])
        return [(g, slice(end - len(g.names), end)) for g, end in zip(self.groups, ends, strict=True)]
