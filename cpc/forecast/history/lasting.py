"""Purchases after a lasting change, to which each person's history adapts within the period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from cpc.arrays import Floats, Ints, branch, members
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.errors import SpecError, listing
from cpc.forecast.history.forward import Forward
from cpc.forecast.krinsky_robb import redraw_parameters
from cpc.forecast.population import Population
from cpc.model.model import Model
from cpc.model.protocols import TasteSample
from cpc.model.state.chain import Chain
from cpc.model.state.paths import MemoryPaths
from cpc.model.state.protocol import at_estimates
from cpc.random_numbers import keys_of, uniform

Purchases = Callable[[ChoiceSets, TasteSample], Floats]
"""Each row's expected units, with the occasions' weights."""

TINY_STEP, WIDE_STEP = 1e-6, 0.03
"""The shares of a price over which a slope is measured. Simulated choices only change over a wide one."""

_DRAWS_IN_ALL, _ROWS_IN_ALL = 2**15, 2**20
_LEAST_DRAWS, _FEWER_WHEN_ROUGH = 2, 8
_CHEAP_CELLS = 400_000
_STEP_ROWS = 100_000
_REDRAWS = 20
_FEW_TO_PICK_FROM = 32


@dataclass(frozen=True)
class Lasting:
    """How some people's histories are followed: as an exact Markov chain, or along simulated paths."""

    model: Model
    held: Sequence[str]
    """The names of the states."""
    is_chain: bool
    draws: int | None
    """How many paths, or draws of tastes, each person has. None where the sum over tastes is exact."""
    is_cheap: bool
    """Whether it is exact, and quick enough to compute at every price of a grid."""
    seed: int

    def rough(self) -> Self:
        """Return it with fewer draws, which are enough for rankings and intervals."""
        return replace(self, draws=self.draws and max(self.draws // _FEWER_WHEN_ROUGH, 1))

    def on(self, dataset: Dataset, theta: Floats) -> Purchases:
        """Prepare for this dataset's choice sets, with any smoothing constants at these parameters."""
        dataset = at_estimates(dataset, self.model.parameters.named(theta))
        if self.is_chain:
            units = Chain(
                self.model, dataset, list(filter(None, (s.latest for s in self.model.states(dataset))))
            ).purchases
        else:
            replications, paths = branch(self._key, np.arange(self.draws or 0)), MemoryPaths.of(self.model, dataset)
            units = (
                partial(paths.purchases, replications=replications)
                if paths
                else _Paths(Forward(self.model, dataset, replications))
            )
        return lambda choice_sets, tastes: units(choice_sets, tastes) * choice_sets.per_row(WEIGHT)

    def tastes(self, population: Population) -> TasteSample:
        """Return the draws of tastes to follow these people with."""
        return self._picked(population.tastes, population.tastes, population.people)

    def under_redraws(
        self, population: Population, statistic: Callable[[Floats, TasteSample], Floats], short_run: Floats
    ) -> Floats:
        """Return a statistic of parameters and tastes at the estimates, and then at each redraw of them.

        `short_run` is the same with history held. Only a few redraws are followed, and their regression on it gives
        the rest. The population is one `for_redraws`, and its tastes are weighted up to everybody.
        """
        forecaster = population.forecaster
        thetas, base = redraw_parameters(forecaster), population.redrawn(forecaster.theta)

        def at(theta: Floats) -> Floats:
            sample = self._picked(population.redrawn(theta), base, population.people)
            return statistic(theta, replace(sample, weights=sample.weights * population.stands_for[:, None]))

        first, *others = forecaster.workers.map(at, [forecaster.theta, *thetas[:_REDRAWS]])
        followed, held = np.array(others) - first, short_run[1:] - short_run[0]
        size = np.square(few := held[: len(followed)]).sum(axis=0)
        slope = (few * followed).sum(axis=0) / np.where(size > 0, size, 1.0)
        rest = (followed - slope * few)[np.arange(len(held)) % len(followed)]
        return np.concatenate([first[None], first + slope * held + rest])

    def describe(self) -> str:
        how = (
            f"It is simulated, on {self.draws:,} paths for each person and the same random numbers at every price"
            if not self.is_chain
            else "That is a Markov chain, which is computed exactly" + " at each draw of tastes" * bool(self.draws)
        )
        return (
            f"The prices last through the period, and each person's history ({listing(self.held)}) follows their own "
            f"choices at them. {how}. What that is worth after the period is not counted."
        )

    @property
    def _key(self) -> np.ndarray:
        return keys_of([f"{self.seed} lasting"])

    def _picked(self, sample: TasteSample, guide: TasteSample, people: Ints) -> TasteSample:
        """Systematic resampling by the guide's weights, so that nearby samples keep the same draws."""
        if self.draws is None:
            return sample
        marks = (uniform(branch(~self._key, people))[:, None] + np.arange(self.draws)) / self.draws
        running = guide.weights.cumsum(axis=1)
        if running.shape[1] <= _FEW_TO_PICK_FROM:  # as there are among very many people
            picks = (running[:, None, :] < (marks * running[:, -1:])[:, :, None]).sum(axis=2)
        else:
            picks = np.array([np.searchsorted(own, at * own[-1]) for own, at in zip(running, marks, strict=True)])
        weights = np.take_along_axis(sample.weights, picks, 1) / np.take_along_axis(guide.weights, picks, 1)
        return TasteSample(np.take_along_axis(sample.coefficients, picks[:, None], axis=2), weights / self.draws)


@dataclass(frozen=True)
class _Paths:
    forward: Forward

    def __call__(self, choice_sets: ChoiceSets, tastes: TasteSample) -> Floats:
        """People with about equally many occasions go together, as a cohort takes as many steps as its longest."""
        order, units = np.argsort(-np.diff(choice_sets.person_start), kind="stable"), np.empty(choice_sets.size)
        size = max(1, _STEP_ROWS // (np.diff(choice_sets.starts).max() * tastes.weights.shape[1]))
        for people in (np.sort(order[first : first + size]) for first in range(0, len(order), size)):
            rows = members(choice_sets.starts[choice_sets.person_start], people)[0]
            units[rows] = self.forward.purchases(choice_sets.of(people), tastes.of(people))
        return units


def lasting_for(population: Population, dataset: Dataset) -> Lasting | None:
    """Settle how to follow these people's histories; None if no choice of theirs could bear on a later one."""
    model, occasions, n_people = population.forecaster.model, population.occasions, len(population.people)
    states = model.states(dataset)
    if len(occasions) == n_people or not (held := [state.name for state in states if state.name]):
        return None
    for name in (name for state in states for name in state.follows):
        if name in dataset.names and dataset.depends_on([name], "price"):
            raise SpecError(
                ("pricing", "history"),
                f"people remember '{name}', which depends on the price, and that cannot follow trial prices. Compare "
                "prices as scenarios with `cpc simulate`.",
            )
    memories = [state.latest for state in states if state.latest]
    # Several units could leave any set of levels marked, and those are too many states.
    is_chain = len(memories) == len(states) and bool(np.isin(dataset.occasions[UNITS][occasions], (0, 1)).all())
    is_exact, rows = is_chain and not model.simulated, dataset.shelf_sizes[dataset.shelf_of[occasions]].sum()
    draws = max(_LEAST_DRAWS, min(_DRAWS_IN_ALL // n_people, _ROWS_IN_ALL // int(rows)))
    is_cheap = is_exact and rows * Chain(model, dataset, memories).n_states * model.tastes.n_segments <= _CHEAP_CELLS
    seed = population.forecaster.spec.estimation.seed
    return Lasting(model, held, is_chain, None if is_exact else draws, bool(is_cheap), seed)
