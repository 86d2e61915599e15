"""Some people with all that it takes to score them, wherever they are. Derivatives are in the model's values."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.model.link import Link
from cpc.model.protocols import ChoiceRule, Draws, People, Posterior, Tastes


@dataclass(frozen=True)
class Nodes:
    """The parts of a model that one dataset's likelihood passes through."""

    rule: ChoiceRule
    tastes: Tastes
    link: Link

    def block(self, people: People, values: Floats, places: Ints | None = None) -> "Block":
        inputs = self.link.inputs(values, people.covariates)
        return Block(
            self,
            people,
            self.tastes.posterior(self.rule, people, inputs),
            np.arange(len(people))[:, None] if places is None else places,
        )


@dataclass(frozen=True)
class Block:
    """Some people of one dataset, with the draws or scorer that suit them at the latest parameters."""

    nodes: Nodes
    people: People
    posterior: Posterior
    places: Ints
    """(people, datasets): their places among the people of all fitted datasets, or -1."""

    def inputs(self, values: Floats) -> Floats:
        return self.nodes.link.inputs(values, self.people.covariates)

    def adapted(self, values: Floats) -> Self:
        posterior = self.nodes.tastes.posterior(self.nodes.rule, self.people, self.inputs(values), self.posterior)
        return replace(self, posterior=posterior)

    def repeating(self, counts: np.ndarray) -> Self:
        own = counts[self.places.max(axis=1)]
        return replace(self, people=replace(self.people, weights=self.people.weights * own))

    def gradient(self, values: Floats, draws: Draws) -> Floats:
        """And after it, the log-likelihood."""
        (each, by_inputs), people = self.posterior.with_gradient(self.inputs(values), draws), self.people
        gradient = self.nodes.link.gradient(by_inputs * people.weights[:, None], people.covariates)
        return np.append(gradient, each @ people.weights)

    def opening(self, values: Floats, draws: Draws) -> Floats:
        """From one pass: `gradient` in the last row, and above it `bhhh` beside a column of zeros."""
        (each, by_inputs), people = self.posterior.with_gradient(self.inputs(values), draws), self.people
        scores = self.nodes.link.scores(by_inputs * people.weights[:, None], people.covariates)
        return np.vstack([np.pad(scores.T @ scores, ((0, 0), (0, 1))), [*scores.sum(axis=0), each @ people.weights]])

    def scores(self, values: Floats, draws: Draws) -> Floats:
        """Each person's gradient, not yet weighted."""
        by_inputs = self.posterior.with_gradient(self.inputs(values), draws)[1]
        return self.nodes.link.scores(by_inputs, self.people.covariates)

    def bhhh(self, values: Floats, draws: Draws, less: Draws | None) -> Floats:
        scores = self.scores(values, draws) - (self.scores(values, less) if less else 0.0)
        scores *= self.people.weights[:, None]
        return scores.T @ scores

    def hessian(self, values: Floats, draws: Draws, steps: dict[int, float]) -> Floats:
        """Differences of the exact gradient in these inputs, for all people at once. The last row is the gradient."""
        link, inputs, covariates = self.nodes.link, self.inputs(values), self.people.covariates
        hessian, weights = np.zeros((len(values) + 1, len(values))), self.people.weights[:, None]
        centre = self.posterior.with_gradient(inputs, draws)[1]
        hessian[-1] = link.gradient(centre * weights, covariates)
        for slot, step in steps.items():
            wires, moved = np.flatnonzero(link.slot == slot), inputs.copy()
            moved[:, slot] += step
            change = (self.posterior.with_gradient(moved, draws)[1] - centre) * weights / step
            hessian[link.parameter[wires]] = covariates[:, link.covariate[wires]].T @ link.scores(change, covariates)
        return hessian

    def within_segments(self, values: Floats, draws: Draws) -> Floats:
        return self.posterior.within_segments(self.inputs(values), draws)

    def membership(self, values: Floats, draws: Draws) -> Floats:
        return self.posterior.as_function(draws)(self.inputs(values)).membership()
