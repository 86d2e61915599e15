"""The target's people in one period, with their tastes drawn once so that many shelves can be tried on them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpc.arrays import Bools, Floats, Ints, aligned
from cpc.data.choices import Choices
from cpc.forecast.forecaster import Forecaster
from cpc.model.nodes import Belief, Draws, MovingSample, People, TasteSample
from cpc.spec.decisions import TasteBasis

# Totals average over people too, so each of many people needs few draws.
_DRAWS_IN_ALL, _LEAST, _MOST = 2**17, 128, 2_048
_FEWER_FOR_REDRAWS = 8

Statistic = Callable[[slice], Callable[[TasteSample], Floats]]
"""Prepares, for one block of people, something that adds up over people."""


@dataclass(frozen=True)
class _Block:
    part: slice
    covariates: Floats
    moving: MovingSample


@dataclass(frozen=True)
class Shoppers:
    forecaster: Forecaster
    occasions: Ints
    tastes: TasteSample
    blocks: list[_Block]

    def purchases(self, choices: Choices, counted: Bools | None = None) -> Floats:
        """The rule's, or the part of it that is due to the `counted` draws (people, draws)."""
        rule, tastes = self.forecaster.graph.rule, self.tastes
        tastes = tastes if counted is None else TasteSample(tastes.coefficients, tastes.weights * counted)

        def work(block: _Block) -> Floats:
            return rule.purchases(choices.of(block.part), tastes.of(block.part))

        return np.concatenate(list(self.forecaster.workers.map(work, self.blocks)))

    def total(self, statistic_for: Statistic) -> Floats:
        sums = self.forecaster.workers.map(lambda b: statistic_for(b.part)(self.tastes.of(b.part)), self.blocks)
        return sum(sums, np.zeros(()))

    def under_redraws(self, thetas: list[Floats], statistic_for: Statistic, every: int = 1) -> Floats:
        """The total at the estimates, then at each redraw. With `every`, only some blocks take part."""
        graph, target, thetas = self.forecaster.graph, self.forecaster.target.name, [self.forecaster.theta, *thetas]

        def work(block: _Block) -> Floats:
            statistic = statistic_for(block.part)
            samples = (block.moving(graph.inputs(theta, target, block.covariates)) for theta in thetas)
            return np.array([statistic(sample) for sample in samples])

        return sum(self.forecaster.workers.map(work, self.blocks[::every]), np.zeros(()))


def gather_shoppers(forecaster: Forecaster, period: str, basis: TasteBasis, *, first_only: bool = False) -> Shoppers:
    forecaster.warn_of_short_run()
    dataset = forecaster.target
    occasions = dataset.in_period(period)
    people, firsts = np.unique(dataset.person_of[occasions], return_index=True)
    occasions = occasions[firsts] if first_only else occasions
    draws = forecaster.draws(int(2 ** np.round(np.log2(np.clip(_DRAWS_IN_ALL / len(people), _LEAST, _MOST)))))
    few = Draws(max(16, min(draws.count, _MOST) // _FEWER_FOR_REDRAWS), draws.stream)
    forecaster.workers.progress.status(f"Inferring the tastes of {len(people):,} people")

    def work(block: People, belief: Belief) -> tuple[_Block, TasteSample]:
        first = int(np.searchsorted(people, block.rows[0]))
        return _Block(slice(first, first + len(block)), block.covariates, belief.following(few)), belief.sample(draws)

    blocks, tastes = [], None
    for batch in np.array_split(np.arange(len(people)), -(-len(people) // 2_000)):
        for block, sample in forecaster.with_beliefs(dataset.name, people[batch], basis, work):
            shape = (len(people), *sample.coefficients.shape[1:])
            tastes = tastes or TasteSample(aligned(*shape), aligned(shape[0], shape[2]))
            part = block.part
            tastes.coefficients[part], tastes.weights[part] = sample.coefficients, sample.weights
            blocks.append(_Block(part, block.covariates, block.moving))
    assert tastes is not None
    return Shoppers(forecaster, occasions, tastes, blocks)
