"""`wtp_space`: utility is the price's coefficient times (the price less what the other terms are worth)."""

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.check import check
from cpc.model.protocols import Draws
from tests.support import nested, plain, toy
from tests.support.derivatives import derivatives_match
from tests.support.markets import TODAY, plain_shares, shares_of, shoppers, with_market
from tests.support.messages import mentions, refusal

MONEY, LOGNORMAL = "wtp_space=price", "random={'brand[B]': normal, price: negative_lognormal}"
WORTH = {f"wtp({name})": value / 2 for name, value in toy.MEANS.items() if name != "price"}
VALUES = WORTH | {"price": 0.6, "sd(price)": 0.4, "sd(wtp(brand[B]))": 0.5, "corr(wtp(brand[B]), price)": -0.4}
VALUES |= {"price:income": -0.15, "scale(shop)": 1.4, "shift(shop, wtp(inside))": -0.3}
KEYS = [MONEY, LOGNORMAL, "correlated=true"]


class InMoney(plain.Model):
    def coefficients(self, dataset, income, u=None):
        v, u, rho = self.values, self.nodes, self.values["corr(wtp(brand[B]), price)"]
        normal = v["price"] + v["price:income"] * (income - self.origin)
        price = -np.exp(normal + v["sd(price)"] * (rho * u[:, 0] + np.sqrt(1 - rho**2) * u[:, 1]))
        worth = {name: v.get(f"wtp({name})", -1.0) + v.get(f"shift({dataset}, wtp({name}))", 0) for name in plain.NAMES}
        worth["brand[B]"] += v["sd(wtp(brand[B]))"] * u[:, 0]
        return v.get(f"scale({dataset})", 1.0) * np.column_stack([-price * worth[name] for name in plain.NAMES])


def test_the_likelihood_and_forecasts_are_those_of_the_plain_model(untouched):
    fit, model = untouched.at_truth(*KEYS, values=VALUES), InMoney(untouched.tables, VALUES)
    assert fit.log_likelihood == pytest.approx(model.total(), abs=0.1)
    found = cpc.predict(fit, with_market(fit, calibrate="share"), market="today")
    constants = dict(found.constants.select("product", "constant").iter_rows())
    assert shares_of(found) == pytest.approx(
        plain_shares(model, shoppers(untouched.tables), TODAY, constants), abs=5e-4
    )
    means = model.prior @ model.coefficients("shop", model.origin)
    assert {own.level: own.part_worth for own in fit.summary.part_worths} == pytest.approx(
        {"A": 0, "B": means[1], "C": means[2]}
    )
    inputs = fit.model.inputs(fit.model.parameters.vector(VALUES), "shop", np.array([[1.0, 0.0]]))
    assert fit.model.tastes.mean(inputs)[0] == pytest.approx(means)


@pytest.mark.parametrize(
    ("keys", "draws"),
    [(KEYS, 32), ([MONEY, *toy.FIXED_TASTES, nested.RULE], 1), ([MONEY, *toy.SEGMENTS], 1)],
    ids=["random", "fixed", "segments"],
)
def test_derivatives(untouched, keys, draws):
    values = VALUES if draws > 1 else WORTH | {"price": -1.7, "scale(shop)": 1.4}
    assert derivatives_match(untouched.spec(*keys), values, Draws(draws))


@pytest.mark.parametrize("keys", [toy.FIXED_TASTES, ["random=['brand[B]']"], [*toy.FIXED_TASTES, "segments=2"]])
def test_with_a_fixed_price_coefficient_it_is_the_same_model(untouched, keys):
    keys = [*keys, *toy.ONLY_SHOP, "covariates=null"]
    usual, in_money = (cpc.estimate(untouched.spec(*keys, *more)) for more in ([], [MONEY]))
    assert in_money.log_likelihood == pytest.approx(usual.log_likelihood, abs=0.02)
    prefix = "segment(1, {})" if "segments=2" in keys else "{}"
    expected = -usual.estimates[prefix.format("large")] / usual.estimates[prefix.format("price")]
    assert in_money.estimates[prefix.format("wtp(large)")] == pytest.approx(expected, rel=0.01)
    compared = cpc.compare({"usual": usual, "money": in_money}).estimates.pivot("run", index="name", values="estimate")
    assert compared["money"].to_list() == pytest.approx(compared["usual"].to_list(), abs=0.03)
    assert cpc.elasticities(in_money).wtp["wtp"].to_list() == pytest.approx(
        cpc.elasticities(usual).wtp["wtp"].to_list(), abs=0.03
    )


@pytest.mark.parametrize("method", ["maximum_likelihood", "bayes"])
def test_it_recovers_simulated_tastes(method, tmp_path):
    rng, shape = np.random.default_rng(0), (200, 10, 3)
    price, organic = rng.uniform(1, 3, shape), rng.integers(2, size=shape)
    utility = -np.exp(rng.normal(0.4, 0.5, (200, 1, 1))) * (price - rng.normal(0.7, 0.6, (200, 1, 1)) * organic)
    drawn, (person, task, product) = utility + rng.gumbel(size=shape), np.indices(shape)
    columns = {"person": person, "occasion": task, "product": product, "price": price, "organic": organic}
    rows = pl.DataFrame({k: v.ravel() for k, v in (columns | {"choice": drawn == drawn.max(2, keepdims=True)}).items()})
    spec = {"datasets": {"survey": {"layout": "long", "choices": rows}}, "utility": ["organic", "price"]}
    spec |= {"wtp_space": "price", "random": {"organic": "normal", "price": "negative_lognormal"}}
    cpc.estimate(spec | {"estimation": {"method": method}}).save(tmp_path)
    fit, truth = cpc.load_fit(tmp_path), {"wtp(organic)": 0.7, "price": 0.4, "sd(wtp(organic))": 0.6, "sd(price)": 0.5}
    assert (fit.converged, list(fit.estimates)) == (True, list(truth))
    assert ((fit.parameters["estimate"] - pl.Series(truth.values())) / fit.parameters["std_error"]).abs().max() < 2.5


@pytest.mark.parametrize(
    ("keys", "parts"),
    [
        (["wtp_space=prize"], ["Did you mean 'price'"]),
        (["wtp_space=brand"], ["wtp_space", "has levels"]),
        ([MONEY, "shifters=auto"], ["shifters: auto"]),
        ([MONEY, "shifters={shop: [price]}", "random=null", "covariates=null"], ["scale(shop) cannot", "only price"]),
    ],
)
def test_refusals(untouched, keys, parts):
    assert mentions(refusal(lambda: check(untouched.spec(*keys))), *parts)
