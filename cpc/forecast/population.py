"""The target's people in one period, with their tastes drawn once so that many shelves can be tried on them.

A forecast is the mean in equation 25 of docs/methods/decisions.md.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, aligned, branch, members, runs, starts_of
from cpc.forecast.forecaster import Forecaster
from cpc.model.protocols import DrawFunction, Draws, People, TasteDistribution, TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.spec.decisions import Conditioning

# Totals average over people too, so each of many people needs few draws.
_DRAWS_IN_ALL, _LEAST, _MOST = 2**17, 128, 2_048
_MOST_KEPT = 2**20
_SHARED_DRAWS = 2**14
_FEWER_FOR_REDRAWS = 8
_REDRAWN_BLOCKS, _REDRAWN_PEOPLE = 64, 4_096
_BATCH_PEOPLE, _BATCH_ROWS = 4_096, 500_000

Statistic = Callable[[slice], Callable[[TasteSample], Floats]]
"""Prepares, for one block of people, something that adds up over people."""


@dataclass(frozen=True)
class _Block:
    part: slice
    covariates: Floats
    moving: DrawFunction | None
    """Among very many people, an evenly spread sample of the blocks is enough for intervals."""
    stands_for: float


@dataclass(frozen=True)
class Population:
    """People with their occasions in one period, and draws of their tastes (people, K, R)."""

    forecaster: Forecaster
    occasions: Ints
    person_start: Ints
    """Where each person's occasions start among these."""
    tastes: TasteSample
    blocks: list[_Block]

    @property
    def people(self) -> Ints:
        """Their rows in the target's people."""
        return self.forecaster.target.person_of[self.occasions[self.person_start[:-1]]]

    @property
    def stands_for(self) -> Floats:
        """How many people each stands for, where only some are redrawn."""
        return np.concatenate([np.full(len(block.covariates), block.stands_for) for block in self.blocks])

    def redrawn(self, theta: Floats) -> TasteSample:
        """Return a few draws of tastes at other parameters. All blocks must be among those `for_redraws`."""
        model, target = self.forecaster.model, self.forecaster.target.name
        parts = [block.moving(model.inputs(theta, target, block.covariates)) for block in self.blocks if block.moving]
        coefficients, weights = np.vstack([p.coefficients for p in parts]), np.vstack([p.weights for p in parts])
        return TasteSample(coefficients, weights, parts[0].n_segments)

    def batches(self) -> Iterator[Self]:
        """Few enough at a time for their whole choice sets to fit in memory."""
        dataset, firsts = self.forecaster.target, [block.part.start for block in self.blocks]
        row_start = starts_of(dataset.shelf_sizes[dataset.shelf_of[self.occasions]])
        block_start = row_start[self.person_start[[*firsts, -1]]]
        return (self._only(self.blocks[run]) for run in runs(block_start, len(firsts), _BATCH_ROWS))

    def for_redraws(self) -> Self:
        return self._only([block for block in self.blocks if block.moving])

    def purchases(self, choices: ChoiceArrays, counted: Bools | None = None) -> Floats:
        """The rule's, or the part of it that is due to the `counted` draws (people, draws)."""
        rule, tastes = self.forecaster.model.rule, self.tastes
        tastes = tastes if counted is None else replace(tastes, weights=tastes.weights * counted)

        def work(block: _Block) -> Floats:
            return rule.purchases(choices.of(block.part), tastes.of(block.part))

        return np.concatenate(list(self.forecaster.workers.map(work, self.blocks)))

    def total(self, statistic_for: Statistic) -> Floats:
        sums = self.forecaster.workers.map(lambda b: statistic_for(b.part)(self.tastes.of(b.part)), self.blocks)
        return sum(sums, np.zeros(()))

    def under_redraws(self, thetas: list[Floats], statistic_for: Statistic, every: int = 1) -> Floats:
        """The total at the estimates, then at each redraw. With `every`, only some blocks take part."""
        model, target, thetas = self.forecaster.model, self.forecaster.target.name, [self.forecaster.theta, *thetas]

        def work(block: _Block) -> Floats:
            assert block.moving
            statistic = statistic_for(block.part)
            samples = (block.moving(model.inputs(theta, target, block.covariates)) for theta in thetas)
            return block.stands_for * np.array([statistic(sample) for sample in samples])

        blocks = [block for block in self.blocks if block.moving][::every]
        return sum(self.forecaster.workers.map(work, blocks), np.zeros(()))

    def _only(self, blocks: Sequence[_Block]) -> Self:
        people = np.concatenate([np.arange(block.part.start, block.part.stop) for block in blocks])
        ends = starts_of(np.array([len(block.covariates) for block in blocks])).tolist()
        rows, person_start = members(self.person_start, people)
        is_run = people[-1] - people[0] < len(people)
        return replace(
            self,
            occasions=self.occasions[rows],
            person_start=person_start,
            tastes=self.tastes.of(slice(people[0], people[-1] + 1) if is_run else people),
            blocks=[replace(block, part=slice(*ends[at : at + 2])) for at, block in enumerate(blocks)],
        )


def gather_population(
    forecaster: Forecaster, period: str, conditioning: Conditioning, *, first_only: bool = False
) -> Population:
    """Return the target's people who shop in a period, with their tastes."""
    return forecaster.shoppers or draw_population(forecaster, period, conditioning, first_only=first_only)


def drawn_in_turn(forecaster: Forecaster) -> Population:
    """Draw from the population for all the target's people, who share one even set of draws between them."""
    model, dataset = forecaster.model, forecaster.target
    rows = np.arange(dataset.people.height)
    covariates = model.covariates.matrix(dataset, rows)
    people = People(
        dataset.name, rows, ChoiceArrays.none(len(rows)), covariates, np.ones(len(rows)), rows.astype(np.uint64)
    )
    distribution = model.tastes.population(people, model.inputs(forecaster.theta, dataset.name, covariates))
    count = _power_near(max(1, _SHARED_DRAWS / len(rows) / model.tastes.n_segments))
    draws, few = (
        Draws(max(1, own), forecaster.draws().stream, in_turn=True) for own in (count, count // _FEWER_FOR_REDRAWS)
    )
    block = _Block(slice(0, len(rows)), covariates, distribution.as_function(few), 1.0)
    person_start = starts_of(np.bincount(dataset.person_of))
    return Population(forecaster, np.arange(person_start[-1]), person_start, distribution.sample(draws), [block])


def draw_population(
    forecaster: Forecaster, period: str, conditioning: Conditioning, *, first_only: bool = False
) -> Population:
    """Draw the tastes of the target's people who shop in a period."""
    dataset = forecaster.target
    occasions = dataset.in_period(period)
    people, firsts = np.unique(dataset.person_of[occasions], return_index=True)
    occasions, firsts = (occasions[firsts], np.arange(len(people))) if first_only else (occasions, firsts)
    # Expected units are summed over every way of filling a basket, which costs far more for each draw.
    most = _LEAST if forecaster.model.rule.incidence else _MOST
    usual = forecaster.draws(_power_near(np.clip(_DRAWS_IN_ALL / len(people), _LEAST, most)))
    kept = min(usual.count, max(1, _power_near(_MOST_KEPT / len(people))))
    draws = replace(usual, count=max(kept, _LEAST))
    model, count = forecaster.model, forecaster.model.tastes.n_segments
    kept = kept if model.tastes.simulated else 1
    spacing = max(1, len(people) // _REDRAWN_BLOCKS) if len(people) > _REDRAWN_PEOPLE else 1

    blocks, width = list[_Block](), count * kept
    tastes = TasteSample(aligned(len(people), model.n_coefficients, width), aligned(len(people), width), count)
    for first in range(0, len(people), _BATCH_PEOPLE):
        forecaster.workers.progress.status(f"Inferring the tastes of {len(people):,} people: {first / len(people):.0%}")
        batch = people[first : first + _BATCH_PEOPLE]
        work = partial(_drawn, batch=batch, offset=first, draws=draws, kept=kept, spacing=spacing)
        for block, sample in forecaster.with_tastes(dataset.name, batch, conditioning, work):
            tastes.coefficients[block.part], tastes.weights[block.part] = sample.coefficients, sample.weights
            blocks.append(block)
    return Population(forecaster, occasions, np.append(firsts, len(occasions)), tastes, blocks)


def _drawn(
    people: People, distribution: TasteDistribution, batch: Ints, offset: int, draws: Draws, kept: int, spacing: int
) -> tuple[_Block, TasteSample]:
    """The blocks that are redrawn are those of every so many people."""
    first, sample = offset + int(np.searchsorted(batch, people.rows[0])), distribution.sample(draws)
    few = Draws(max(16, min(draws.count, _MOST) // _FEWER_FOR_REDRAWS), draws.stream)
    moving = distribution.as_function(few) if -first % spacing < len(people) else None
    block = _Block(slice(first, first + len(people)), people.covariates, moving, max(1.0, spacing / len(people)))
    return block, _thinned(sample, kept, people) if sample.weights.shape[1] > kept * sample.n_segments else sample


def _thinned(sample: TasteSample, count: int, people: People) -> TasteSample:
    """Systematic resampling within each segment. Drawing so few at first would bias every person alike."""
    marks, coefficients = ((branch(people.keys, 0) / 2.0**64)[:, None] + np.arange(count)) / count, []
    shares = sample.membership() if sample.n_segments > 1 else np.ones((len(people), 1))
    for own, share in zip(sample.segments(), shares.T, strict=True):
        picks = (own.weights.cumsum(axis=1)[:, None, :-1] <= (marks * share[:, None])[:, :, None]).sum(axis=2)
        coefficients.append(np.take_along_axis(own.coefficients, picks[:, None], axis=2))
    return TasteSample(
        np.concatenate(coefficients, axis=2), np.repeat(shares / count, count, axis=1), sample.n_segments
    )


def _power_near(count: float) -> int:
    return int(2 ** np.round(np.log2(count)))
