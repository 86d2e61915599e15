"""Parameters by name on their natural scale, and as the unconstrained vector that the optimiser moves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.errors import InputError, listing, suggest
from cpc.model.parameters.labels import Label

AT_A_LIMIT = 1e-4
_DIFFERENCE = 1e-5


@dataclass(frozen=True)
class ParameterGroup:
    """Parameters that share a transformation. This base class has none."""

    section: str
    """The heading that they are reported under."""
    labels: Sequence[Label]
    units: Floats
    """A change in each, as the optimiser sees it, that moves a typical utility by about 1."""
    initial: Floats | None = None

    natural_in_model: ClassVar[bool] = False
    """Whether the nodes receive natural values rather than the optimiser's."""

    @cached_property
    def names(self) -> list[str]:
        return [label.name for label in self.labels]

    def in_segment(self, segment: int, count: int) -> Self:
        """Return one segment's copy of these parameters."""
        return replace(self, labels=[label.in_segment(segment, count) for label in self.labels])

    def start(self) -> Floats:
        return np.zeros(len(self.names)) if self.initial is None else self.initial

    def second_stage(self) -> Bools:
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

    def for_model(self, internal: Floats) -> tuple[Floats, Floats]:
        """What the nodes receive under `natural_in_model`, and its Jacobian."""
        return self.natural(internal), self.jacobian(internal)

    def at_limit(self, natural: Floats) -> Bools:
        return np.zeros(len(natural), bool)

    def on_limits(self, internal: Floats) -> Floats:
        """With those that are all but at a limit put exactly there."""
        return internal

    def filled(self, given: Floats) -> Floats:
        """Natural values, with defaults in place of NaN."""
        return np.where(np.isnan(given), self.natural(self.start()), given)

    def implied(self, fixed: Mapping[str, float]) -> dict[str, float]:
        """The others that these fixed values leave no freedom."""
        return {}

    def holding(self, fixed: Mapping[str, float]) -> Self:
        return self

    def prior_deviations(self) -> Floats:
        """Of the independent normal priors that a sampler gives the optimiser's values, round zero."""
        return 10 * self.units

    def redundant(self, internal: Floats) -> Floats | None:
        """The optimiser's values, if only their direction matters. Their length is then held at 1."""
        return None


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

    def prior_deviations(self) -> Floats:
        return np.ones(len(self.names))


@dataclass(frozen=True)
class Parameters:
    """All of a model's parameters. `theta` is the optimiser's vector, and natural values are those reported."""

    groups: Sequence[ParameterGroup]

    @cached_property
    def labels(self) -> dict[str, Label]:
        return {label.name: label for group in self.groups for label in group.labels}

    @cached_property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names]

    @cached_property
    def units(self) -> Floats:
        return np.concatenate([group.units for group in self.groups])

    @cached_property
    def prior_deviations(self) -> Floats:
        return np.concatenate([group.prior_deviations() for group in self.groups])

    @cached_property
    def sections(self) -> list[str]:
        return [group.section for group in self.groups for _ in group.names]

    @cached_property
    def second_stage(self) -> Bools:
        return np.concatenate([group.second_stage() for group in self.groups])

    @property
    def are_transformed(self) -> bool:
        return any(group.names for group, _ in self._transformed)

    def spelt_out(self, values: Mapping[str, float]) -> dict[str, float]:
        """A plain name stands for that parameter in every segment that is not given its own."""
        plain = {name: own.plain for name, own in self.labels.items() if own.is_copy and own.plain in values}
        return {name: values[inner] for name, inner in plain.items()} | {
            name: value for name, value in values.items() if name not in plain.values()
        }

    def all_fixed(self, fixed: Mapping[str, float]) -> dict[str, float]:
        """These values spelt out, and those that follow from them."""
        fixed = self.spelt_out(fixed)
        return fixed | {name: value for group in self.groups for name, value in group.implied(fixed).items()}

    def free(self, fixed: Mapping[str, float]) -> Bools:
        fixed = self.all_fixed(fixed)
        return np.array([name not in fixed for name in self.names])

    def holding(self, fixed: Mapping[str, float]) -> Self:
        fixed = self.all_fixed(fixed)
        return type(self)([group.holding(fixed) for group in self.groups])

    def count(self, fixed: Mapping[str, float]) -> int:
        """The degrees of freedom."""
        return int(self.free(fixed).sum()) - len(self.redundant(self.vector({})))

    def named(self, theta: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.natural(theta).tolist(), strict=True))

    def at_limit(self, theta: Floats) -> Bools:
        return np.concatenate([group.at_limit(group.natural(theta[span])) for group, span in self._spans])

    def on_limits(self, theta: Floats) -> Floats:
        return np.concatenate([group.on_limits(theta[span]) for group, span in self._spans])

    def redundant(self, theta: Floats) -> Floats:
        """A row for each direction of theta that changes nothing."""
        found = [(span, row) for group, span in self._spans if (row := group.redundant(theta[span])) is not None]
        rows = np.zeros((len(found), len(theta)))
        for own, (span, row) in zip(rows, found, strict=True):
            own[span] = row
        return rows

    def for_model(self, theta: Floats) -> Floats:
        """The values that the link passes to the nodes."""
        values = theta.copy()
        for group, span in self._transformed:
            values[span] = group.for_model(theta[span])[0]
        return values

    def pull_back(self, theta: Floats, by_model: Floats) -> Floats:
        """Rows of derivatives in those values, as derivatives in theta."""
        by_theta = by_model.copy()
        for group, span in self._transformed:
            by_theta[..., span] = by_model[..., span] @ group.for_model(theta[span])[1]
        return by_theta

    def pull_back_hessian(self, theta: Floats, gradient: Floats, hessian: Floats) -> Floats:
        hessian = self.pull_back(theta, self.pull_back(theta, hessian).T)
        for group, span in self._transformed:
            steps = _DIFFERENCE * np.eye(len(group.names))
            changes = [group.for_model(theta[span] + d)[1] - group.for_model(theta[span] - d)[1] for d in steps]
            hessian[span, span] += gradient[span] @ np.array(changes) / (2 * _DIFFERENCE)
        return hessian

    def natural(self, theta: Floats) -> Floats:
        return np.concatenate([group.natural(theta[span]) for group, span in self._spans])

    def jacobian(self, theta: Floats) -> Floats:
        matrix = np.zeros((len(theta), len(theta)))
        for group, span in self._spans:
            matrix[span, span] = group.jacobian(theta[span])
        return matrix

    def vector(self, values: Mapping[str, float]) -> Floats:
        """The optimiser's vector with these natural values, and default starts for the rest."""
        values = self.spelt_out(values)
        for name in sorted(values.keys() - set(self.names)):
            raise InputError(f"there is no parameter '{name}'. {suggest(name, self.names)}")
        parts = []
        for group in self.groups:
            natural = group.filled(np.array([values.get(name, np.nan) for name in group.names], float))
            if problem := group.problem(natural):
                raise InputError(f"{problem}. Correct the value.")
            parts.append(group.internal(natural))
        return np.concatenate(parts)

    def internal(self, natural: Floats) -> Floats:
        return np.concatenate([group.internal(natural[span]) for group, span in self._spans])

    def moved(self, natural: Floats, step: Floats) -> Floats:
        return np.concatenate([group.moved(natural[span], step[span]) for group, span in self._spans])

    @cached_property
    def _transformed(self) -> list[tuple[ParameterGroup, slice]]:
        return [(group, span) for group, span in self._spans if group.natural_in_model]

    @cached_property
    def _spans(self) -> list[tuple[ParameterGroup, slice]]:
        ends = np.cumsum([len(group.names) for group in self.groups])
        return [(g, slice(end - len(g.names), end)) for g, end in zip(self.groups, ends, strict=True)]
