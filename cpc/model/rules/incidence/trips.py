"""What purchase incidence knows of a dataset's trips, none of which depends on the parameters."""

from dataclasses import dataclass
from typing import Self, cast

import polars as pl

from cpc.arrays import Bools, Floats, Ints
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression

TRIPS = "trips"


@dataclass(frozen=True)
class Trips:
    """The dataset's occasions are its trips, with or without a purchase."""

    past: Dataset
    """With the shelves as they were, whatever a scenario or a trial price makes of them."""
    window: Ints
    """(2, trips): the first of the trips in each one's moving means, and the end of them."""
    opportunity_start: Ints
    inventory: Floats
    """At each opportunity, in weeks of supply."""
    used: Floats
    """The weeks of supply used up since the trip before."""
    rate: Floats
    """Each person's quantity a week."""
    limits: tuple[float, float]
    quantity: Expression | None
    """None where no term reads the inventory; and so for the price."""
    price: Expression | None
    rate_is_computed: bool

    def on(self, shelves: pl.DataFrame, offered: Bools | None = None) -> Self:
        return self


def trips_of(dataset: Dataset) -> Trips | None:
    """Return what is known of the dataset's trips, if the model is to say how many units they buy."""
    return cast(Trips, dataset.histories[TRIPS]) if dataset.on_trips else None
