"""What people buy when their history follows their choices, by listing every sequence of choices."""

import math
from collections import Counter

from tests.support.shop import CONSTANTS, PRICES


def last(bought, product):
    return float(bought[-1:] == (product,))


def loyalty(bought, product, smoothing=0.6):
    value = 1 / len(PRICES)
    for name in bought:
        value = smoothing * value + (1 - smoothing) * (name == product)
    return value


def logit(utilities):
    total = 1 + sum(map(math.exp, utilities.values()))
    return {name: math.exp(value) / total for name, value in utilities.items()}


def nested(utilities, nest=("Own", "Third"), scale=0.5):
    inner = sum(math.exp(utilities[name] / scale) for name in nest)
    upper = logit({name: v for name, v in utilities.items() if name not in nest} | {"nest": scale * math.log(inner)})
    share = upper.pop("nest")
    return upper | {name: share * math.exp(utilities[name] / scale) / inner for name in nest}


def units(table, price_of, *, habit=last, rule=logit, first=1, on_price=-2.0, on_habit=1.5):
    """Expected units by product and store from week `first` on. `price_of` gives a row its price."""
    sold = Counter()
    for own in table.partition_by("person"):
        before = own.filter(own["time"] < first, choice=1)["product"]
        futures = {tuple(before): 1.0}
        for shelf in own.filter(own["time"] >= first).partition_by("occasion"):
            rows, later = {row["product"]: row for row in shelf.to_dicts()}, Counter()
            for bought, chance in futures.items():
                shares = rule(
                    {
                        name: CONSTANTS[f"product[{name}]"] + on_price * price_of(row) + on_habit * habit(bought, name)
                        for name, row in rows.items()
                    }
                )
                later[bought] += chance * (1 - sum(shares.values()))
                for name, share in shares.items():
                    sold[name, rows[name].get("store")] += chance * share
                    later[(name,) if habit is last else (*bought, name)] += chance * share
            futures = later
    return sold


def profit(table, price, cost=0.5, **options):
    """Of Own at one price, or at a price for each store."""
    by_store = (
        price if isinstance(price, dict) else dict.fromkeys([None, *table.get_column("store", default=[])], price)
    )
    sold = units(table, lambda row: by_store[row.get("store")] if row["product"] == "Own" else row["price"], **options)
    return sum((by_store[store] - cost) * count for (name, store), count in sold.items() if name == "Own")
