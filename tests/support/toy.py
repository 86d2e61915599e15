"""A small simulated shop and survey, as plain rows, for tests that must know every number."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
import yaml

import cpc

PRODUCTS = [
    {"product": "A1", "brand": "A", "large": 0, "cost": 0.5},
    {"product": "A2", "brand": "A", "large": 1, "cost": 0.7},
    {"product": "B1", "brand": "B", "large": 0, "cost": 0.6},
    {"product": "B2", "brand": "B", "large": 1, "cost": 0.8},
    {"product": "C1", "brand": "C", "large": 0, "cost": 0.4},
]
MEANS = {"inside": 2.0, "brand[B]": 0.5, "brand[C]": -0.4, "large": 0.6, "price": -2.0, "loyal": 0.8}
LINK = {"scale(shop)": 1.4, "shift(shop, inside)": -0.6}
SPREAD = {"sd(brand[B])": 1.0, "sd(price)": 0.5}
SLOPE = {"price:income": 0.3}
TRUTH = MEANS | SLOPE | SPREAD | LINK

SHOP = {
    "layout": "scanner",
    "choices": "purchases.csv",
    "shelf": "shelf.csv",
    "products": "products.csv",
    "people": "households.csv",
    "stores": "stores.csv",
    "columns": {"person": "household", "occasion": "trip", "time": "week"},
    "outside": "other",
    "variables": {"loyal": {"last": "brand", "initial": "prior"}},
    "periods": {"estimation": [2, 8], "later": [9, 12]},
    "holdout": "household % 4 = 0",
}
SURVEY = {
    "layout": "long",
    "choices": "survey.csv",
    "people": "respondents.csv",
    "columns": {"person": "respondent", "occasion": "task", "product": "profile"},
    "outside": True,
    "variables": {"loyal": "coalesce(brand = prior, false)"},
}
FUSED = {
    "datasets": {"survey": SURVEY, "shop": SHOP},
    "utility": ["inside", "brand", "large", "price", "loyal"],
    "base": {"brand": "A"},
    "random": ["brand[B]", "price"],
    "covariates": {"price": ["income"]},
    "shifters": {"shop": ["inside"]},
    "pricing": {"products": "brand = 'C'", "cost": 0.4, "prices": {"from": 0.6, "to": 1.6, "step": 0.1}},
}
ONLY_SHOP = ["datasets.survey=null", "shifters=null"]
FIXED_TASTES = ["random=null"]
LOYALTY = "datasets.shop.variables.loyal={loyalty: brand}"
SEGMENTS = ["random=null", "segments={count: 2, membership: [income]}"]
IN_SEGMENTS = (
    {f"segment(1, {name})": value for name, value in MEANS.items()}
    | {f"segment(2, {name})": value for name, value in zip(MEANS, (1.0, -0.8, 0.5, -0.3, -1.1, 1.5), strict=True)}
    | {"share(1)": 0.7, "share(2)": 0.3, "membership(2, income)": -0.6}
    | SLOPE
    | LINK
)


def columns_of(row):
    return {
        "inside": 1.0,
        "brand[B]": float(row["brand"] == "B"),
        "brand[C]": float(row["brand"] == "C"),
        **{name: float(row[name]) for name in ("large", "price", "loyal")},
    }


@cache
def tables(people=60, seed=0, spread=1.0):
    rng = np.random.default_rng(seed)
    shelves = {
        (store, week): [
            product | {"price": round(1 + 0.1 * store + 0.4 * product["large"] + rng.uniform(-0.4, 0.4), 2)}
            for product in PRODUCTS
            if product["product"] == "C1" or rng.random() < 0.85
        ]
        for store in range(1, 5)
        for week in range(1, 13)
    }
    households, respondents = (
        _people(name, first, people, rng) for name, first in (("household", 1), ("respondent", 5001))
    )

    def tastes(person, scale=1.0, shift=0.0):
        beta = MEANS | {"inside": MEANS["inside"] + shift}
        beta["price"] += SLOPE["price:income"] * person["income"] + spread * SPREAD["sd(price)"] * rng.normal()
        beta["brand[B]"] += spread * SPREAD["sd(brand[B])"] * rng.normal()
        return {name: scale * value for name, value in beta.items()}

    def choose(rows, beta, units):
        odds = np.exp([sum(beta[name] * x for name, x in columns_of(row).items()) for row in rows] + [0.0])
        return rng.multinomial(units, odds / odds.sum())

    purchases, survey = [], []
    for person in households:
        beta, last, home = tastes(person, *LINK.values()), {person["prior"]}, int(rng.integers(1, 5))
        for trip, week in enumerate(sorted(rng.choice(12, rng.integers(4, 12), replace=False) + 1), 1):
            store = home if rng.random() < 0.85 else home % 4 + 1
            rows = [row | {"loyal": row["brand"] in last} for row in shelves[store, week]]
            units = choose(rows, beta, rng.integers(1, 4))
            visit = {"household": person["household"], "trip": trip, "week": int(week), "store": store}
            names = [row["product"] for row in rows] + ["other"]
            purchases += [visit | {"product": name, "units": int(n)} for name, n in zip(names, units, strict=True) if n]
            last = {row["brand"] for row, n in zip(rows, units, strict=False) if n} or last
    for person in respondents:
        beta = tastes(person)
        for task in range(1, 9):
            rows = [
                {
                    "brand": str(rng.choice(["A", "B", "C"])),
                    "large": int(rng.integers(2)),
                    "price": round(rng.uniform(0.6, 2), 2),
                }
                for _ in range(rng.integers(2, 5))
            ]
            chosen = choose([row | {"loyal": row["brand"] == person["prior"]} for row in rows], beta, 1)
            task_id = {"respondent": person["respondent"], "task": task}
            survey += [task_id | {"profile": n + 1} | row | {"choice": int(chosen[n])} for n, row in enumerate(rows)]
    shelf = [
        {"store": store, "week": week, "product": row["product"], "price": row["price"]}
        for (store, week), rows in shelves.items()
        for row in rows
    ]
    stores = [{"store": store, "zone": "north" if store < 3 else "south"} for store in range(1, 5)]
    named = {"purchases": purchases, "shelf": shelf, "products": PRODUCTS, "households": households, "stores": stores}
    return {name: pl.DataFrame(rows) for name, rows in (named | {"survey": survey, "respondents": respondents}).items()}


def overlapping(tables, count):
    """The same tables, in which the first respondents have the ids and incomes of the first households."""
    own = pl.col("respondent").replace({5001 + n: 1 + n for n in range(count)})
    incomes = pl.concat([tables["households"]["income"][:count], tables["respondents"]["income"][count:]])
    return tables | {
        "survey": tables["survey"].with_columns(own),
        "respondents": tables["respondents"].with_columns(own, incomes),
    }


def _people(name, first, count, rng):
    incomes = rng.normal(size=count).round(2)
    return [
        {name: first + n, "income": float(incomes[n]), "prior": [None, "A", "B"][rng.integers(3)]} for n in range(count)
    ]


@dataclass
class Project:
    """Tables and a spec in a folder."""

    folder: object
    tables: dict

    def write(self, **changed):
        self.tables = self.tables | changed
        for name, table in self.tables.items():
            table.write_csv(self.folder / f"{name}.csv")
        return self

    def edit(self, name, row, **values):
        """`row` counts as a spreadsheet does, with the header first."""
        records = self.tables[name].to_dicts()
        records[row - 2] |= values
        return self.write(
            **{
                name: pl.DataFrame(
                    [{k: None if v is None else str(v) for k, v in r.items()} for r in records],
                    infer_schema_length=None,
                )
            }
        )

    def spec(self, *overrides, document=FUSED):
        (self.folder / "config.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
        return cpc.load_spec(self.folder / "config.yaml", overrides)

    def at_truth(self, *overrides, values=TRUTH):
        return cpc.estimate(self.spec(*overrides), at=values)
