"""The sample's log-likelihood and its derivatives: sums over blocks of people, added in a fixed order."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.estimation.block import Block, Nodes
from cpc.estimation.cohorts import SHARED, Cohort, cohorts_of, nodes_of
from cpc.estimation.sample import Sample
from cpc.model.model import Model
from cpc.model.protocols import Draws
from cpc.parallel.shards import Sharded
from cpc.parallel.workers import ALONE, Workers

_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Likelihood:
    """Smooth in the parameters. Its draws suit those that it was last adapted to, and any near them."""

    model: Model
    sample: Sample
    workers: Workers
    blocks: Sharded[Block]
    weights: Floats
    mean_weight: float

    @classmethod
    def at(cls, theta: Floats, model: Model, sample: Sample, workers: Workers) -> Self:
        nodes = {
            name: Nodes(model.rule, model.tastes.restricted_to(sample.occurring(name, model)), model.links[name])
            for name in sample.fitted
        }
        nodes |= {SHARED: Nodes(model.rule, model.shared, model.shared.link)} if model.shared else {}
        kind = model.block_size, model.shared and model.shared.datasets
        people = workers.place(sample.fitted, kind, partial(_in_blocks, model, sample))
        blocks = people.then(partial(_block, nodes, model.parameters.for_model(theta)))
        return cls(model, sample, workers, blocks, sample.person_weights, sample.mean_weight)

    def adapted(self, theta: Floats, *, afresh: bool = False) -> Self:
        if afresh:
            return self.at(theta, self.model, self.sample, self.workers)
        return replace(self, blocks=self.blocks.then(self._work(Block.adapted, theta)))

    def gathered(self) -> Self:
        """Return it whole, for any one thread to evaluate by itself. It has no tables to adapt with."""
        blocks = Sharded.on(ALONE.site, list(self.blocks.map(_itself)))
        return replace(
            self,
            sample=replace(self.sample, datasets={}, fitted={}, first_stages=()),
            workers=ALONE,
            blocks=blocks.made(),
        )

    def repeating(self, counts: Floats) -> Self:
        """Each person counted so many times."""
        blocks = self.blocks.then(partial(Block.repeating, counts=counts.astype(np.float32)))
        return replace(self, blocks=blocks, weights=self.weights * counts)

    def total(self, work: Callable[..., Floats], theta: Floats, **options: Any) -> Floats:
        """The sum of `work(block, the model's values, **options)`. These sums are what a checkpoint records."""
        compute = partial(self.blocks.sum, self._work(work, theta, **options))
        if self.workers.checkpoint is None:
            return compute()
        label = f"{work.__name__} {[draws for draws in options.values() if isinstance(draws, Draws)]}"
        return self.workers.checkpoint.recall(np.append(theta, zlib.crc32(label.encode()) % 2**20), compute)

    def each(self, work: Callable[..., Floats], theta: Floats, **options: Any) -> Iterator[Floats]:
        """Yield the same work's result for each block."""
        return self.blocks.map(self._work(work, theta, **options))

    def rows(self, work: Callable[..., Floats], theta: Floats, **options: Any) -> Floats:
        """Stack work that gives a row for each person. A shared person has zeros in all datasets but one."""
        rows = np.vstack(list(self.each(work, theta, **options)))
        if self.model.shared is None:
            return rows
        placed = np.zeros((len(self.weights), rows.shape[1]))
        placed[np.concatenate(list(self.blocks.map(_last_places)))] = rows
        return placed

    def with_gradient(self, theta: Floats, draws: Draws) -> tuple[float, Floats]:
        total = self.total(Block.gradient, theta, draws=draws)
        return float(total[-1]), self.model.parameters.pull_back(theta, total[:-1])

    def opening(self, theta: Floats, draws: Draws) -> tuple[float, Floats, Floats, Floats]:
        """Return the value, the gradient, `bhhh`, and the part of the Hessian's diagonal that transformations cause."""
        total, parameters = self.total(Block.opening, theta, draws=draws), self.model.parameters
        pull_back, gradient, products = partial(parameters.pull_back, theta), total[-1, :-1], total[:-1, :-1]
        bent = np.diag(parameters.pull_back_hessian(theta, gradient, np.zeros(products.shape)))
        return float(total[-1, -1]), pull_back(gradient), pull_back(pull_back(products).T), bent

    def scores(self, theta: Floats, draws: Draws) -> Floats:
        """Each person's gradient, not yet weighted: (people, parameters)."""
        return self.model.parameters.pull_back(theta, self.rows(Block.scores, theta, draws=draws))

    def bhhh(self, theta: Floats, draws: Draws, less: Draws | None = None) -> Floats:
        """The cross-products of the weighted scores, or of their differences between two sets of draws."""
        pull_back = partial(self.model.parameters.pull_back, theta)
        return pull_back(pull_back(self.total(Block.bhhh, theta, draws=draws, less=less)).T)

    def within_segments(self, theta: Floats) -> Floats:
        """Each person's log-likelihood if they were in each segment: (people, segments)."""
        return np.maximum(self.rows(Block.within_segments, theta, draws=self._for_segments), -1e9)

    def membership(self, theta: Floats) -> Floats:
        """Each person's posterior probability of each segment."""
        if self.model.tastes.n_segments == 1:
            return np.ones((len(self.weights), 1))
        return self.rows(Block.membership, theta, draws=self._for_segments)

    def hessian(self, theta: Floats, draws: Draws, free: Bools) -> Floats:
        steps = {name: self._steps(name, free) for name in [*self.sample.fitted, *[SHARED] * bool(self.model.shared)]}
        total = self.total(_hessian, theta, draws=draws, steps=steps)
        hessian = self.model.parameters.pull_back_hessian(theta, total[-1], total[:-1])[np.ix_(free, free)]
        return (hessian + hessian.T) / 2

    @property
    def _for_segments(self) -> Draws:
        return Draws(256, stream=4) if self.model.tastes.simulated else Draws(1)

    def _steps(self, dataset: str, free: Bools) -> dict[int, float]:
        """For each input that matters in this dataset and that a free parameter feeds."""
        model, sample, (tastes, link) = self.model, self.sample, nodes_of(self.model, dataset)
        live = (
            np.ones(link.n_inputs, bool) if dataset == SHARED else tastes.live_inputs(sample.occurring(dataset, model))
        )
        sizes = _DIFFERENCE * model.parameters.units[link.parameter] * sample.covariate_scales[link.covariate]
        slots = np.unique(link.slot[live[link.slot] & free[link.parameter]]).tolist()
        return {slot: float(sizes[np.argmax(link.slot == slot)]) for slot in slots}

    def _work(self, work: Callable[..., Any], theta: Floats, **options: Any) -> Callable[[Block], Any]:
        return partial(work, values=self.model.parameters.for_model(theta), **options)


def _in_blocks(model: Model, sample: Sample) -> list[Cohort]:
    return [own.of(part) for own in cohorts_of(model, sample) for part in own.people.blocks(*model.block_size)]


def _block(nodes: dict[str, Nodes], values: Floats, part: Cohort) -> Block:
    return nodes[part.people.dataset].block(part.people, values, part.places)


def _itself(block: Block) -> Block:
    return block


def _last_places(block: Block) -> Ints:
    return block.places.max(axis=1)


def _hessian(block: Block, values: Floats, draws: Draws, steps: dict[str, dict[int, float]]) -> Floats:
    return block.hessian(values, draws, steps[block.people.dataset])
