"""Simulated shopping trips, with a spec and parameters for the incidence model."""

from functools import cache

import yaml

from cpc.examples.incidence import incidence_truth, simulate_trips
from cpc.examples.purchases import config_of
from tests.support import toy

DOCUMENT = yaml.safe_load(config_of("incidence").replace("data/", "")) | {"initial_shares": False}
TRUTH = {name: value for name, value in incidence_truth().items() if name != "initial_share(brand)"}
RICH = [
    "incidence.utility=[first_opportunity, inventory, attractiveness, category_price, big_trip, 'inventory:big_trip']",
    "incidence.category_price=price_per_load",
    "incidence.season={amplitude: 0.3, peak: 40}",
    "incidence.clip=[-1, 6]",
    "incidence.window=5",
]
ONE = TRUTH | {"buy(category_price)": -9.0, "buy(inventory:big_trip)": 0.05}


class Detergent(toy.Project):
    def spec(self, *overrides, document=DOCUMENT):
        return super().spec(*overrides, document=document)


@cache
def tables(size):
    return simulate_trips(seed=4, size=size)
