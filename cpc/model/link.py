"""The dataset link: how the shared parameters become each person's inputs in one dataset.

It gives the mean and the scale of equation 2 of docs/methods/model.md.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.errors import SpecError
from cpc.model.parameters.groups import ParameterGroup, Parameters


@dataclass(frozen=True)
class Link:
    """Parameter `parameter[j]`, times the person's covariate `covariate[j]`, is added to input `slot[j]`.

    Covariate 0 is the constant 1. Because the map is linear, derivatives are only ever taken in the inputs, and
    their cost does not grow with covariates and shifters.
    """

    parameter: Ints
    covariate: Ints
    slot: Ints
    n_inputs: int
    n_parameters: int
    ones: Ints
    """The inputs that are 1."""

    def inputs(self, theta: Floats, covariates: Floats) -> Floats:
        table = np.zeros((covariates.shape[1], self.n_inputs))
        table[0, self.ones] = 1.0
        np.add.at(table, (self.covariate, self.slot), theta[self.parameter])
        return covariates @ table

    def scores(self, by_inputs: Floats, covariates: Floats) -> Floats:
        """Rows of derivatives in the inputs, as rows of derivatives in the parameters."""
        scores = np.zeros((len(by_inputs), self.n_parameters))
        scores[:, self.parameter] = by_inputs[:, self.slot] * covariates[:, self.covariate]
        return scores

    def gradient(self, by_inputs: Floats, covariates: Floats) -> Floats:
        """The sum of the scores."""
        gradient = np.zeros(self.n_parameters)
        gradient[self.parameter] = (covariates.T @ by_inputs)[self.covariate, self.slot]
        return gradient


@dataclass
class ParameterMap:
    """Collects the parameters, and which input of which datasets each one feeds."""

    groups: list[ParameterGroup] = field(default_factory=list)
    wires: list[tuple[str | None, int, int]] = field(default_factory=list)
    ones: list[int] = field(default_factory=list)

    def add(
        self, group: ParameterGroup, slots: list[int], covariates: list[int] | None = None, only: str | None = None
    ) -> None:
        if group.names:
            self.groups.append(group)
            self.wires += [(only, *wire) for wire in zip(covariates or [0] * len(slots), slots, strict=True)]

    def add_in_turn(self, groups: Sequence[ParameterGroup], first: int) -> None:
        """To consecutive inputs."""
        for group in groups:
            self.add(group, list(range(first, first + len(group.names))))
            first += len(group.names)

    def parameters(self) -> Parameters:
        parameters = Parameters(self.groups)
        plain = [label.plain for group in self.groups for label in group.labels if (label.segment or 1) == 1]
        for name, count in Counter(plain).items():
            if count > 1:
                raise SpecError(("utility",), f"'{name}' is both a term and a covariate slope. Keep one of them.")
        return parameters

    def link(self, dataset: str, n_inputs: int) -> Link:
        wires = [(index, *wire) for index, (only, *wire) in enumerate(self.wires) if only in (None, dataset)]
        parameter, covariate, slot = np.array(wires).T
        return Link(parameter, covariate, slot, n_inputs, len(self.wires), np.array(self.ones, int))
