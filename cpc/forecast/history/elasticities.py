"""Elasticities to a lasting rise in price, to which people's history adapts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Floats, sum_by
from cpc.data.casts import as_numbers, codes
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import LABEL
from cpc.data.dataset import Dataset
from cpc.forecast.history.lasting import TINY_STEP, WIDE_STEP, Lasting, Purchases
from cpc.forecast.population import Population
from cpc.forecast.short_run_response import ShortRunResponse
from cpc.model.protocols import TasteSample
from cpc.model.utility.price.steps import holding_steps

_ROUGH_STEP = 0.1


@dataclass(frozen=True)
class LastingResponse:
    """Each product's units, (1 + priced, products): as the shelves are, and then their slope in each log price."""

    lasting: Lasting
    short_run: ShortRunResponse
    products: Sequence[str]
    """The priced ones come first."""

    @property
    def population(self) -> Population:
        return self.short_run.population

    def at_estimates(self) -> Floats:
        dataset, steps = self._holding_steps(), (0.0, TINY_STEP) if self.lasting.is_chain else (-WIDE_STEP, WIDE_STEP)
        purchases = self.lasting.on(dataset, self.population.forecaster.theta)
        return sum(
            self._slopes(purchases, dataset.choice_sets(batch.occasions), self.lasting.tastes(batch), steps)
            for batch in self.population.batches()
        ) + np.zeros(())

    def under_redraws(self) -> Floats | None:
        """Fewer paths need a longer step, which serves for the width of an interval."""
        if (short_run := self.short_run.under_redraws()) is None:
            return None
        population, lasting, dataset = self.population.for_redraws(), self.lasting.rough(), self._holding_steps()
        choice_sets = dataset.choice_sets(population.occasions)
        steps = (0.0, TINY_STEP if lasting.is_chain else _ROUGH_STEP)

        def slopes(theta: Floats, tastes: TasteSample) -> Floats:
            return self._slopes(lasting.on(dataset, theta), choice_sets, tastes, steps)

        return lasting.under_redraws(population, slopes, short_run)

    def _holding_steps(self) -> Dataset:
        dataset = self.short_run.choice_sets.dataset
        return holding_steps(dataset, self.population.occasions, dataset.shelf_prices)

    def _slopes(
        self, purchases: Purchases, choice_sets: ChoiceSets, tastes: TasteSample, steps: tuple[float, float]
    ) -> Floats:
        price = as_numbers(choice_sets.as_filed("price"))
        product_of = codes(choice_sets.as_filed(LABEL), list(self.products)).to_numpy()

        def units(product: int, step: float) -> Floats:
            moved = choice_sets.replacing("price", price * pl.Series(1 + step * (product_of == product)))
            return sum_by(product_of, purchases(moved, tastes), len(self.products))

        def slope(product: int) -> Floats:
            return (units(product, steps[1]) - (units(product, steps[0]) if steps[0] else base)) / (steps[1] - steps[0])

        base = units(0, 0.0)
        return np.array([base, *self.population.forecaster.workers.map(slope, range(self.short_run.n_priced))])
