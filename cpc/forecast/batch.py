"""Some people of one dataset, whose tastes are inferred once for all that is asked of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.data.choice_sets import ChoiceSets
from cpc.data.dataset import Dataset
from cpc.forecast.forecaster import Forecaster
from cpc.model.integral import Integral, integrate
from cpc.model.protocols import Draws, People, TasteDistribution, TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.spec.decisions import Conditioning

Ask = Callable[[ChoiceArrays, TasteSample], Floats]
_FOR_INTEGRALS = Draws(256, stream=30)


@dataclass(frozen=True)
class _Block:
    part: slice
    people: People
    distribution: TasteDistribution


class Batch:
    """It has one thread to itself, perhaps on a cluster."""

    def __init__(self, forecaster: Forecaster, name: str, rows: Ints) -> None:
        self.forecaster, self.rows, self._dataset = forecaster, rows, forecaster.sample.datasets[name]
        self._blocks: dict[Conditioning, list[_Block]] = {}
        self._samples: dict[tuple[Conditioning, Draws], list[TasteSample]] = {}

    def among(self, occasions: Ints) -> slice:
        """Return where these people's occasions stand among these, which are in order."""
        ends = np.searchsorted(self._dataset.person_of, [self.rows[0], self.rows[-1] + 1])
        return slice(*np.searchsorted(occasions, ends))

    def choice_sets(self, dataset: Dataset, occasions: Ints) -> ChoiceSets:
        """Return these people's part of some occasions, on the shelves of any version of their dataset."""
        return dataset.choice_sets(occasions[self.among(occasions)])

    def encoded(self, choice_sets: ChoiceSets) -> ChoiceArrays:
        """Return the arrays with an entry for each of these people, as `each` takes them."""
        return self.forecaster.model.utility.encode(choice_sets, self.rows)

    def each(
        self, views: list[ChoiceArrays], conditioning: Conditioning, ask: Ask, draws: Draws | None = None
    ) -> list[Floats]:
        """Return what `ask` gives, along its last axis, for each view of these people's choices, on the same draws."""
        key, blocks = (conditioning, draws := draws or self.forecaster.draws()), self._inferred(conditioning)
        if key not in self._samples:
            self._samples[key] = [block.distribution.sample(draws) for block in blocks]
        pairs = list(zip(blocks, self._samples[key], strict=True))
        return [
            np.concatenate([ask(view.of(block.part), tastes) for block, tastes in pairs], axis=-1) for view in views
        ]

    def log_likelihood(self, choices: ChoiceArrays, *, is_history: bool) -> Integral:
        """Under population tastes: the log of each person's mean probability of all these choices.

        If they are the people's history, from which their tastes are inferred, that work serves here too.
        """
        forecaster, name, total = self.forecaster, self._dataset.name, Integral()
        model, tastes = forecaster.model, forecaster.model.tastes.restricted_to(forecaster.model.occurring_in(choices))
        if is_history and model.tastes.simulated and not model.shared:
            known: list[tuple[People, Any]] = [
                (block.people, block.distribution) for block in self._inferred("posterior")
            ]
        else:
            everyone = forecaster.sample.people(name, self.rows, choices)
            everyone = (
                everyone if model.rule.incidence else everyone.taking(np.flatnonzero(np.diff(choices.person_start)))
            )
            known = [(everyone.of(part), None) for part in everyone.blocks(*tastes.block_size)]
        least, variance_each = _FOR_INTEGRALS if model.simulated else None, 4 * model.schedule.variance_each
        for people, previous in known:
            inputs = model.inputs(forecaster.theta, name, people.covariates)
            posterior = tastes.posterior(model.rule, people, inputs, previous)
            total += integrate(posterior, inputs, people.weights, least, variance_each)
        return total

    def _inferred(self, conditioning: Conditioning) -> list[_Block]:
        if conditioning not in self._blocks:

            def block(people: People, distribution: TasteDistribution) -> _Block:
                first = int(np.searchsorted(self.rows, people.rows[0]))
                return _Block(slice(first, first + len(people)), people, distribution)

            self._blocks[conditioning] = [
                *self.forecaster.with_tastes(self._dataset.name, self.rows, conditioning, block)
            ]
        return self._blocks[conditioning]
