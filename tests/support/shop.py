"""One table of simulated choices and a spec for it, small enough for any answer to be worked out beside it."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import yaml

import cpc

PRICES = {"Own": (1.0, 2.0), "Brand": (1.5, 2.5), "Third": (1.2, 2.2)}
CONSTANTS = {"product[Own]": 2.0, "product[Brand]": 3.2, "product[Third]": 2.2}
LOGIT = CONSTANTS | {"price": -2.0}
_OF_PRICE = LOGIT["price"] * pl.col("price")


def rows(prices=PRICES, people=30, weeks=6, seed=0, outside=True):
    """A long table with shared weekly prices in cents, and choices from `LOGIT` round each product's mean price."""
    rng = np.random.default_rng(seed)
    shelves = rng.uniform(*np.array([*prices.values()]).T, size=(people, weeks, len(prices))).round(2)
    utility = -2 * (shelves - shelves.mean(axis=(0, 1))) / np.ptp(shelves, axis=(0, 1))
    utility = np.concatenate([utility, np.full((people, weeks, 1), 0.0 if outside else -99)], axis=2)
    chosen = (utility + rng.gumbel(size=utility.shape)).argmax(axis=2)
    return pl.DataFrame(
        {
            "person": p + 1,
            "occasion": w + 1,
            "time": w + 1,
            "product": name,
            "choice": int(chosen[p, w] == k),
            "price": shelves[p, w, k],
        }
        for p in range(people)
        for w in range(weeks)
        for k, name in enumerate(prices)
    )


def noise(table, seed=1):
    return pl.Series(np.random.default_rng(seed).normal(size=table.height).round(2))


@dataclass
class Shop:
    folder: object
    table: pl.DataFrame

    def spec(self, dataset=None, name="spec", **keys):
        self.table.write_csv(self.folder / f"{name}.csv")
        market = {"layout": "long", "choices": f"{name}.csv", "outside": True} | (dataset or {})
        document = {"datasets": {"market": market}, "utility": ["product", "price"]} | keys
        (self.folder / f"{name}.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
        return cpc.load_spec(self.folder / f"{name}.yaml")

    def fit(self, at=LOGIT, **keys):
        return cpc.estimate(self.spec(**keys), at=at)

    def sales(self, utility, **prices):
        """The table with some products at new prices, and each row's logit `probability` under this expression."""
        price = pl.col("product").replace_strict(prices, default=pl.col("price"), return_dtype=pl.Float64)
        constant = pl.format("product[{}]", "product").replace_strict(CONSTANTS, return_dtype=pl.Float64)
        odds = (constant + utility).exp()
        table = self.table.with_columns(price=price if prices else "price")
        return table.with_columns(probability=odds / (1 + odds.sum().over("person", "occasion")))

    def profit(self, costs, utility=_OF_PRICE, **prices):
        cost = pl.col("product").replace_strict(costs, default=None, return_dtype=pl.Float64)
        return self.sales(utility, **prices).select(((pl.col("price") - cost) * pl.col("probability")).sum()).item()


def warned(result, *words):
    """Whether one warning has all these words."""
    return any(all(word in warning for word in words) for warning in result.warnings)
