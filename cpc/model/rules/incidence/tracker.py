"""The buy-now level in a simulation: each person's inventory and moving means, as the simulated trips move them."""

import numpy as np
from scipy.special import expit

from cpc.arrays import Floats, Ints, owners
from cpc.data.columns import CATEGORY_PRICE, QUANTITY
from cpc.data.dataset import ChoiceSets, Dataset
from cpc.model.model import Graph
from cpc.model.rules.incidence.rule import IncidenceRule, seen_log_sums
from cpc.model.rules.incidence.utility import IncidenceUtility, row_amounts, shelf_means, with_shelves
from cpc.model.utility.arrays import ChoiceArrays


class InventoryTracker:
    """Of the same people in each replication in turn. They start at the trips `firsts`, as they were."""

    def __init__(self, graph: Graph, dataset: Dataset, firsts: Ints, steps: int, coefficients: Floats) -> None:
        """`coefficients` is (people, K, replications)."""
        assert isinstance(graph.rule, IncidenceRule)
        assert isinstance(graph.utility, IncidenceUtility)
        trips = dataset.trips
        assert trips is not None
        self._rule, self._utility, self._trips, count = graph.rule, graph.utility, trips, coefficients.shape[2]
        people, earliest = dataset.person_of[firsts], trips.window[0, firsts]
        self._earliest, self._rate = np.tile(earliest, count), np.tile(trips.rate[people], count)
        self._stock = np.tile(trips.inventory[trips.opportunity_start[firsts]], count)
        self._firsts = np.tile(firsts, count)

        seen = with_shelves(dataset, earliest, firsts)
        choices, prices = graph.utility.seen(dataset, trips, seen, people)
        amounts = np.broadcast_arrays(1.0, seen_log_sums(choices, coefficients), prices)
        sums, who = (
            np.zeros((3, count, len(people), (firsts - earliest).max() + steps + 1)),
            owners(choices.person_start),
        )
        sums[:, :, who, seen - earliest[who] + 1] = np.array(amounts) * np.diff(trips.opportunity_start)[seen]
        # Running sums of opportunities, and of attractiveness and price over them.
        self._sums = sums.cumsum(axis=-1).reshape(3, count * len(people), -1)

    def arrive(
        self, people: Ints, trips: Ints, choice_sets: ChoiceSets, choices: ChoiceArrays, coefficients: Floats
    ) -> None:
        """These people make these trips, and face the offers."""
        amounts = row_amounts(choice_sets, self._trips)
        self._people, self._place, self._quantity = people, trips - self._earliest[people], amounts[QUANTITY]
        used = self._trips.used[trips] * (trips > self._firsts[people])
        self._stock[people] = np.clip(self._stock[people] - used, *self._trips.limits)
        self._now = np.array(
            [seen_log_sums(choices, coefficients)[0], shelf_means(amounts[CATEGORY_PRICE], choice_sets.starts)]
        )
        first, end = self._trips.window[:, trips] - self._earliest[people]
        window = self._sums[:, people, end] - self._sums[:, people, first]
        gaps = (self._now - window[1:] / np.maximum(window[0], 1.0)) * (window[0] > 0)
        self._odds = self._rule.odds(self._utility.buy_design(choice_sets), coefficients, gaps[0], gaps[1])

    def chance(self, visitors: Ints, *, first: bool) -> Floats:
        """Of one more unit, for some of those who arrived."""
        odds, stock = self._odds, self._stock[self._people[visitors]]
        return expit(odds.base[0, visitors] + first * odds.first[0, visitors] + odds.slope[0, visitors] * stock)

    def add(self, visitors: Ints, rows: Ints) -> None:
        people = self._people[visitors]
        fuller = self._stock[people] + self._quantity[rows] / self._rate[people]
        self._stock[people] = np.minimum(fuller, self._trips.limits[1])

    def leave(self, units: Ints) -> None:
        added = (units + 1) * np.vstack([np.ones(len(units)), self._now])
        self._sums[:, self._people, self._place + 1] = self._sums[:, self._people, self._place] + added
