"""The arrays of the buy-now decision, which travel with the choice arrays of the same people."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from cpc.arrays import Floats, Ints, owners, starts_of

if TYPE_CHECKING:
    from cpc.model.utility.arrays import ChoiceArrays

_BY_TRIP = ("design", "weight", "rate", "room", "price", "usual_price", "place")


@dataclass(frozen=True)
class TripArrays:
    """People have trips, and a trip with n units has n + 1 opportunities."""

    person_start: Ints
    opportunity_start: Ints
    inventory: Floats
    """At each opportunity."""
    design: Floats
    """(trips, coefficients): what multiplies each coefficient, beside any built-in term."""
    weight: Floats
    rate: Floats
    room: Floats
    """The quantity that would bring the inventory on arrival to its upper limit."""
    price: Floats
    """The category's, as it was."""
    usual_price: Floats
    seen: "ChoiceArrays"
    """The choice sets that the people faced, on these trips and in their windows."""
    seen_opportunities: Floats
    place: Ints
    """(trips, 3): among the person's `seen`, the trip itself, the first of its window and the end of that."""

    @classmethod
    def joined(cls, parts: Sequence[Self], seen: "ChoiceArrays") -> Self:
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in (*_BY_TRIP, "inventory", "seen_opportunities")
        }
        for name in ("person_start", "opportunity_start"):
            arrays[name] = starts_of(np.concatenate([np.diff(getattr(part, name)) for part in parts]))
        return cls(**arrays, seen=seen)

    def of(self, people: slice) -> Self:
        trips = self.person_start[people.start : people.stop + 1]
        opportunities = self.opportunity_start[trips[0] : trips[-1] + 1]
        return replace(
            self,
            person_start=trips - trips[0],
            opportunity_start=opportunities - opportunities[0],
            inventory=self.inventory[opportunities[0] : opportunities[-1]],
            seen=self.seen.of(people),
            seen_opportunities=self.seen_opportunities[slice(*self.seen.person_start[[people.start, people.stop]])],
            **{name: getattr(self, name)[trips[0] : trips[-1]] for name in _BY_TRIP},
        )

    @property
    def bought(self) -> Floats:
        """1 at each opportunity but a trip's last."""
        bought = np.ones(len(self.inventory))
        bought[self.opportunity_start[1:] - 1] = 0.0
        return bought

    @property
    def windows(self) -> "Windows":
        own, first, end = (self.place + self.seen.person_start[owners(self.person_start), None]).T
        return Windows(own, first, end, self.seen_opportunities)


@dataclass(frozen=True)
class Windows:
    """Each trip's place among the trips seen, and the range of those that its moving means cover."""

    own: Ints
    first: Ints
    end: Ints
    opportunities: Floats

    @property
    def filled(self) -> Floats:
        return 1.0 * (self.end > self.first)

    def mean(self, seen: Floats) -> Floats:
        """Over the opportunities in each window, along the last axis; 0 in an empty one."""
        return self._sum(seen * self.opportunities) * self.per_opportunity

    def pull_back(self, by_gap: Floats) -> Floats:
        """From derivatives in `filled * seen[own] - mean(seen)`, (R, trips), to derivatives in `seen`."""
        size, by_mean = len(self.opportunities), by_gap * self.per_opportunity
        steps = [np.bincount(self.end, row, size + 1) - np.bincount(self.first, row, size + 1) for row in by_mean]
        by_seen = np.cumsum(steps, axis=1, dtype=float)[:, :-1] * self.opportunities
        by_seen[:, self.own] += by_gap * self.filled
        return by_seen

    @property
    def per_opportunity(self) -> Floats:
        """1 over the opportunities in each window; 0 for an empty one."""
        return self.filled / np.maximum(self._sum(self.opportunities), 1.0)

    def _sum(self, values: Floats) -> Floats:
        running = np.cumulative_sum(values, axis=-1, include_initial=True)
        return running[..., self.end] - running[..., self.first]
