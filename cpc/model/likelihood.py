"""The sample's log-likelihood and its derivatives: sums over blocks of people, added in a fixed order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.model.graph import Graph
from cpc.model.nodes import Draws, People, Posterior, Tastes
from cpc.model.workers import Workers

Result = TypeVar("Result")

_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Block:
    people: People
    tastes: Tastes
    posterior: Posterior


@dataclass(frozen=True)
class Likelihood:
    """Smooth in the parameters. Its draws suit those that it was last adapted to, and any near them."""

    graph: Graph
    workers: Workers
    blocks: tuple[Block, ...]

    @classmethod
    def at(cls, theta: Floats, graph: Graph, workers: Workers) -> Self:
        parts = []
        for name in graph.fitted:
            people, tastes = (graph.fitted_people(name), graph.tastes.restricted_to(graph.occurring(name)))
            parts += [(people.of(part), tastes) for part in people.blocks(*tastes.block_size)]

        def block(part: tuple[People, Tastes]) -> Block:
            people, tastes = part
            inputs = graph.inputs(theta, people.dataset, people.covariates)
            return Block(people, tastes, tastes.posterior(graph.rule, people, inputs))

        return cls(graph, workers, tuple(workers.map(block, parts)))

    def adapted(self, theta: Floats, *, afresh: bool = False) -> Self:
        def adapt(block: Block, inputs: Floats) -> Block:
            previous = None if afresh else block.posterior
            return replace(block, posterior=block.tastes.posterior(self.graph.rule, block.people, inputs, previous))

        return replace(self, blocks=tuple(self.each(adapt, theta)))

    def repeating(self, counts: Ints) -> Self:
        """Each person counted so many times."""
        parts = np.split(counts, np.cumsum([len(block.people) for block in self.blocks])[:-1])
        people = (
            replace(b.people, weights=b.people.weights * part) for b, part in zip(self.blocks, parts, strict=True)
        )
        return replace(self, blocks=tuple(replace(b, people=p) for b, p in zip(self.blocks, people, strict=True)))

    def each(self, work: Callable[[Block, Floats], Result], theta: Floats) -> Iterator[Result]:
        """`work(block, its inputs)` for every block, in order."""
        values, links = self.graph.parameters.for_model(theta), self.graph.links
        return self.workers.map(
            lambda block: work(block, links[block.people.dataset].inputs(values, block.people.covariates)), self.blocks
        )

    def with_gradient(self, theta: Floats, draws: Draws) -> tuple[float, Floats]:
        value, by_model = self._with_model_gradient(theta, draws)
        return value, self.graph.parameters.pull_back(theta, by_model)

    def bends(self, theta: Floats, draws: Draws) -> Floats:
        """The part of the Hessian's diagonal that the parameters' transformations cause."""
        parameters, none = self.graph.parameters, np.zeros((len(theta), len(theta)))
        if not parameters.are_transformed:
            return np.diag(none)
        return np.diag(parameters.pull_back_hessian(theta, self._with_model_gradient(theta, draws)[1], none))

    def _with_model_gradient(self, theta: Floats, draws: Draws) -> tuple[float, Floats]:
        def work(block: Block, inputs: Floats) -> Floats:
            values, by_inputs = block.posterior.with_gradient(inputs, draws)
            weights, link = block.people.weights, self.graph.links[block.people.dataset]
            return np.append(link.gradient(by_inputs * weights[:, None], block.people.covariates), values @ weights)

        total = sum(self.each(work, theta), np.zeros(len(theta) + 1))
        return float(total[-1]), total[:-1]

    def scores(self, theta: Floats, draws: Draws) -> Floats:
        """Each person's gradient, not yet weighted: (people, parameters)."""

        def work(block: Block, inputs: Floats) -> Floats:
            by_inputs = block.posterior.with_gradient(inputs, draws)[1]
            return self.graph.links[block.people.dataset].scores(by_inputs, block.people.covariates)

        return self.graph.parameters.pull_back(theta, np.vstack(list(self.each(work, theta))))

    def within_segments(self, theta: Floats) -> Floats:
        """Each person's log-likelihood if they were in each segment: (people, segments)."""

        def work(block: Block, inputs: Floats) -> Floats:
            people, coefficients = block.people, block.tastes.by_segment(inputs).coefficients
            return self.graph.rule.scorer(people.choices, people.keys, coefficients).log_likelihood(
                coefficients, Draws(1)
            )

        return np.maximum(np.vstack(list(self.each(work, theta))), -1e9)

    def membership(self, theta: Floats) -> Floats:
        """Each person's posterior probability of each segment."""
        if self.graph.tastes.n_segments == 1:
            return np.ones((len(self.weights), 1))
        return np.vstack(list(self.each(lambda b, inputs: b.posterior.following(Draws(1))(inputs).weights, theta)))

    @property
    def weights(self) -> Floats:
        return np.concatenate([block.people.weights for block in self.blocks])

    def hessian(self, theta: Floats, draws: Draws, free: Bools) -> Floats:
        """Differences of the exact gradient in each input, for all people at once, chained to the free parameters."""
        units = self.graph.parameters.units

        def work(block: Block, inputs: Floats) -> Floats:
            link, people = self.graph.links[block.people.dataset], block.people
            hessian = np.zeros((len(theta) + 1, len(theta)))  # and the gradient
            centre = block.posterior.with_gradient(inputs, draws)[1]
            hessian[-1] = link.gradient(centre * people.weights[:, None], people.covariates)
            live = block.tastes.live_inputs(self.graph.occurring(people.dataset))
            for slot in np.unique(link.slot[live[link.slot] & free[link.parameter]]):
                wires = np.flatnonzero(link.slot == slot)
                first = wires[0]
                step = _DIFFERENCE * units[link.parameter[first]] * self.graph.covariate_spreads[link.covariate[first]]
                moved = inputs.copy()
                moved[:, slot] += step
                change = (block.posterior.with_gradient(moved, draws)[1] - centre) * people.weights[:, None] / step
                hessian[link.parameter[wires]] = people.covariates[:, link.covariate[wires]].T @ link.scores(
                    change, people.covariates
                )
            return hessian

        total = sum(self.each(work, theta), np.zeros((len(theta) + 1, len(theta))))
        hessian = self.graph.parameters.pull_back_hessian(theta, total[-1], total[:-1])[np.ix_(free, free)]
        return (hessian + hessian.T) / 2
