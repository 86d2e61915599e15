"""The buy-now level in a simulation: each person's inventory and moving means, as the simulated trips move them."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from cpc.arrays import Floats, Ints, owners
from cpc.data.columns import CATEGORY_PRICE, QUANTITY
from cpc.errors import InputError
from cpc.model.rules.incidence.trips import Trips
from cpc.model.rules.incidence.utility import IncidenceUtility, row_amounts, shelf_means, with_shelves
from cpc.model.state.protocol import Cohort, State, Tracker, Visit

if TYPE_CHECKING:
    from cpc.model.rules.incidence.rule import IncidenceRule

_MOST_UNITS = 1_000


class Inventory(State):
    """Each household's stock of the category, which consumption lowers and purchases raise."""

    name = "inventory"

    def __init__(self, rule: "IncidenceRule", utility: IncidenceUtility, trips: Trips) -> None:
        self._parts, self.hindsight = (rule, utility, trips), trips.rate_is_computed

    def track(self, cohort: Cohort) -> Tracker:
        return _InventoryTracker(*self._parts, cohort)


class _InventoryTracker(Tracker):
    """It is also the `Quantity` of each visit."""

    def __init__(self, rule: "IncidenceRule", utility: IncidenceUtility, trips: Trips, cohort: Cohort) -> None:
        self._rule, self._utility, self._trips = rule, utility, trips
        dataset, firsts, steps, count = trips.past, cohort.firsts, cohort.steps, cohort.n_replications
        people, earliest = dataset.person_of[firsts], trips.window[0, firsts]
        self._earliest, self._rate = np.tile(earliest, count), np.tile(trips.rate[people], count)
        self._stock = np.tile(trips.inventory[trips.opportunity_start[firsts]], count)
        self._firsts = np.tile(firsts, count)

        seen = with_shelves(dataset, earliest, firsts)
        choices, prices = utility.seen(trips, seen, people)
        amounts = np.broadcast_arrays(1.0, rule.inclusive_values(choices, cohort.coefficients), prices)
        sums, who = (
            np.zeros((3, count, len(people), (firsts - earliest).max() + steps + 1)),
            owners(choices.person_start),
        )
        sums[:, :, who, seen - earliest[who] + 1] = np.array(amounts) * np.diff(trips.opportunity_start)[seen]
        # Running sums of opportunities, and of attractiveness and price over them.
        self._sums = sums.cumsum(axis=-1).reshape(3, count * len(people), -1)

    def arrive(self, visit: Visit) -> None:
        people, trips, choice_sets, coefficients = visit.copies, visit.occasions, visit.choice_sets, visit.coefficients
        visit.quantity = self
        amounts = row_amounts(choice_sets, self._trips)
        self._people, self._place, self._quantity = people, trips - self._earliest[people], amounts[QUANTITY]
        used = self._trips.used[trips] * (trips > self._firsts[people])
        self._stock[people] = np.clip(self._stock[people] - used, *self._trips.limits)
        self._now = np.array(
            [
                self._rule.inclusive_values(visit.choices, coefficients)[0],
                shelf_means(amounts[CATEGORY_PRICE], choice_sets.starts),
            ]
        )
        first, end = self._trips.window[:, trips] - self._earliest[people]
        window = self._sums[:, people, end] - self._sums[:, people, first]
        gaps = (self._now - window[1:] / np.maximum(window[0], 1.0)) * (window[0] > 0)
        self._odds = self._rule.odds(self._utility.buy_design(choice_sets), coefficients, gaps[0], gaps[1])

    def chance_of(self, visitors: Ints, unit: int) -> Floats:
        if unit > _MOST_UNITS:
            raise InputError(
                f"At these parameters a trip buys over {_MOST_UNITS:,} units. Check the `buy` coefficients."
            )
        odds, stock = self._odds, self._stock[self._people[visitors]]
        return scipy.special.expit(
            odds.base[0, visitors] + (not unit) * odds.first[0, visitors] + odds.slope[0, visitors] * stock
        )

    def add(self, visitors: Ints, rows: Ints) -> None:
        people = self._people[visitors]
        fuller = self._stock[people] + self._quantity[rows] / self._rate[people]
        self._stock[people] = np.minimum(fuller, self._trips.limits[1])

    def leave(self, visit: Visit, visitors: Ints, rows: Ints) -> None:
        units = np.bincount(visitors, minlength=len(visit.copies))
        added = (units + 1) * np.vstack([np.ones(len(units)), self._now])
        self._sums[:, self._people, self._place + 1] = self._sums[:, self._people, self._place] + added
