"""What purchase incidence knows of a dataset's trips, none of which depends on the parameters."""

from dataclasses import dataclass

import polars as pl

from cpc.arrays import Floats, Ints
from cpc.data.expressions import Expression


@dataclass(frozen=True)
class Trips:
    """The dataset's occasions are its trips, with or without a purchase."""

    shelves: pl.DataFrame
    """As they were, whatever a scenario makes of the dataset's."""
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
