"""Bertrand-Nash equilibria that pyblp found, for a market that is kept outside the project."""

import json

import numpy as np
import polars as pl
import pytest

import cpc

pytestmark = pytest.mark.slow

MIXED = {"inside": 0.0, "premium": 0.0, "price": 0.4, "sd(inside)": 1.0, "sd(premium)": 0.8, "sd(price)": 0.3}
RANDOM = {"random": {"inside": "normal", "premium": "normal", "price": "negative_lognormal"}}


def model_of(name, agents):
    """The spec's keys, and the parameters."""
    if name.startswith("mixed"):
        nests = {"choice": {"nested": {"plain": ["A", "C", "E"], "fine": ["B", "D", "F"]}}} if "nested" in name else {}
        return RANDOM | nests, MIXED | {"constant": 1.0} | {f"nest({nest})": 0.6 for nest in ("plain", "fine") if nests}
    tastes = [{k: row[f"b_{k}"] for k in ("inside", "premium", "price")} | {"constant": 1.0} for row in agents]
    if name == "logit":
        return {}, tastes[0]
    at = {f"segment({s}, {k})": value for s, own in enumerate(tastes, 1) for k, value in own.items()}
    return {"segments": 3}, at | {f"share({s})": row["weight"] for s, row in enumerate(agents, 1)}


def table_of(products, present):
    """Twenty occasions to fit on, and then the present market for each of four people."""
    rng = np.random.default_rng(0)
    rows = [
        row | {"person": person, "time": week, "price": rng.uniform(1, 4), "choice": int(k == (person + week) % 7)}
        for person in range(4)
        for week in range(1, 6)
        for k, row in enumerate(products.to_dicts())
    ]
    rows += [
        row | {"person": person, "time": 6, "price": present[row["product"]], "choice": 0}
        for person in range(4)
        for row in products.filter(in_base=1).to_dicts()
    ]
    return pl.DataFrame(rows).with_columns(occasion="time")


@pytest.mark.parametrize("scenario", ["base", "entry", "merger_1_2", "one_owner"])
@pytest.mark.parametrize("model", ["logit", "segments", "mixed", "mixed_nested"])
def test_equilibria(shared, model, scenario):
    folder = shared / "data" / "bertrand_market"
    cases = json.loads((folder / "reference.json").read_text())["models"][model]
    base, expected, products = cases["base"], cases[scenario], pl.read_csv(folder / "products.csv")
    keys, at = model_of(model, pl.read_csv(folder / "agents.csv").filter(tastes=model).to_dicts())
    entrant = products.filter(in_base=0).drop("in_base").row(0, named=True) | {"price": 2.0}
    edits = {
        "base": {"set": [{"firm": "firm"}]},
        "entry": {"add": [entrant]},
        "merger_1_2": {"set": [{"where": "firm = 2", "firm": "1"}]},
        "one_owner": {"set": [{"firm": "3"}]},
    }
    yours = [name for name, firm in expected["firm"].items() if firm == expected["firm"]["E"]]
    lines = {
        name: {
            "products": f"product = '{name}'",
            "prices": {"from": (low := round(expected["price"][name], 1) - 0.15), "to": low + 0.3, "step": 0.005},
        }
        for name in yours
    }
    # The mixed models' costs are given, and the others' are implied by the base equilibrium.
    rivals = {"owner": "firm"} | ({"cost": "cost"} if "random" in keys else {})
    market = {"layout": "long", "choices": table_of(products, base["price"]), "outside": True}
    spec = {
        "datasets": {"market": market | {"periods": {"estimation": [1, 5], "now": [6, 6]}}},
        "utility": ["constant", "inside", "premium", "price"],
        "scenarios": {"then": edits[scenario]},
        "pricing": {
            "scenario": "then",
            "products": lines,
            "cost": "cost",
            "rivals": rivals,
            "tastes": "population",
            "market_size": 1,
        },
    }
    result = cpc.optimize_price(cpc.estimate(spec | keys, at=at))
    found = dict(result.prices.select("line", "price").rows() + result.rivals.select("product", "price").rows())
    assert found == pytest.approx(expected["price"], abs=0.012)
    assert result.profit == pytest.approx(sum(expected["profit"][name] for name in yours), rel=3e-3)
    change = expected["consumer_surplus"] - base["consumer_surplus"]
    assert result.consumer_surplus_change == pytest.approx(change, abs=3e-3)
    for name, taker, ratio in result.diversion.rows():
        assert ratio == pytest.approx(expected["diversion"][name][name if taker == "none" else taker], abs=3e-3)
