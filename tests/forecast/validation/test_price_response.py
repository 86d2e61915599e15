"""The actual response to price, as a multiple of the predicted one."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.examples.shocked import _APPEAL, BRANDS, PRICE, simulate_market
from cpc.forecast.validation import price_response
from cpc.report.html.findings import _price_response
from tests.support import incidence, promotion
from tests.support.messages import mentions
from tests.support.shop import LOGIT, Shop, rows, warned

pytestmark = pytest.mark.slow

WHOLESALE, OFF = {"price": ["wholesale"]}, "response to price does not hold"
LATER = pl.col("week") > 20


def spec_of(market, last=60, **keys):
    spec = market.spec(**keys)
    spec["datasets"]["panel"]["periods"] = {"estimation": [1, 20], "later": [21, last]}
    return spec


def values_of(market, price=PRICE):
    """The true parameters, or another price coefficient with the same utilities at the mean prices."""
    constants = _APPEAL + (PRICE - price) * market.prices.mean(axis=0)
    return {"price": price} | {f"product[{name}]": own for name, own in zip(BRANDS, constants, strict=True)}


def scored(market, price=PRICE, **keys):
    return cpc.validate(cpc.estimate(spec_of(market, **keys), at=values_of(market, price)))


def figures(result):
    return result.cells.select("price_response", "price_response_lower", "price_response_upper").row(-1)


def reason(result):
    assert figures(result) == (None, None, None)
    return result.cells["price_response_reason"][-1]


@pytest.fixture(scope="module")
def market():
    return simulate_market(3, people=400, weeks=60, shock=0.0, follows=0.0, spread=0.0)


@pytest.mark.parametrize(
    ("price", "truth", "words"),
    [(PRICE, 1, None), (PRICE / 2, 2, "too high"), (PRICE * 2, 0.5, "too low"), (-PRICE, -1, "higher price sell more")],
)
def test_a_wrong_coefficient_is_found_and_explained(market, price, truth, words):
    result = scored(market, price)
    multiple, lower, upper = figures(result)
    assert lower < truth < upper
    assert upper - multiple < 0.15 * abs(truth)
    assert warned(result, OFF, f"{multiple:.2f} times", words) if words else not warned(result, OFF)
    assert mentions(result.to_dict()["cells"][0]["price_response_reason"], "were fitted")


RULES = {
    "logit": ({}, {}),
    "nested": ({"choice": {"nested": {"top": [*BRANDS[:2]]}}}, {"nest(top)": 0.6}),
    "promotion": (
        {"choice": {"promotion": {"display": "display", "feature": "feature", "price_cut": "on_deal"}}},
        dict.fromkeys(promotion.PROCESSES, 1 / 9),
    ),
}


@pytest.mark.parametrize("tastes", ["fixed", "segments", "random"])
@pytest.mark.parametrize("rule", RULES)
def test_expected_purchases_give_one_and_under_half_the_coefficient_two(rule, tastes):
    market, (keys, of_rule) = simulate_market(0, people=30, weeks=32), RULES[rule]
    display, feature, on_deal = (np.random.default_rng(1).random((3, market.shelf.height)) < 0.2).astype(int)
    market = replace(market, shelf=market.shelf.with_columns(display=display, feature=feature, on_deal=on_deal))
    keys = keys | {"utility": ["product", "price", "on_deal"]}
    keys |= {"fixed": {}, "segments": {"segments": 2}, "random": {"random": ["product"]}}[tastes]

    def fit(market, price):
        values = values_of(market, price) | {"on_deal": 0.4} | of_rule
        if tastes == "random":
            values |= {f"sd(product[{name}])": 0.8 for name in BRANDS}
        if tastes == "segments":
            fond = values | {"product[Alder]": values["product[Alder]"] + 1.5}
            values = {f"segment({s}, {n})": v for s, own in ((1, values), (2, fond)) for n, v in own.items()}
            values |= {"share(1)": 0.6, "share(2)": 0.4}
        return cpc.estimate(spec_of(market, **keys), at=values)

    expected = cpc.predict(fit(market, PRICE), holdout=True).predictions
    visits = market.purchases.filter(LATER).select("household", "week").join(pl.DataFrame({"k": range(5)}), how="cross")
    later = visits.select("household", "week", product=expected["product"], units=100 * expected["probability"])
    earlier = market.purchases.filter(~LATER).with_columns(pl.col("units").cast(pl.Float64))
    market = replace(market, purchases=pl.concat([earlier, later.cast({"product": pl.String})]))
    assert figures(cpc.validate(fit(market, PRICE), holdout=True))[0] == pytest.approx(1, abs=0.02)
    assert figures(cpc.validate(fit(market, PRICE / 2), holdout=True))[0] == pytest.approx(2, abs=0.1)


def test_on_trips_the_number_of_purchases_responds_too(tmp_path):
    spec = incidence.Detergent(tmp_path, incidence.tables(0.3)).write().spec()
    halved = {name: value / 2 if "price" in name else value for name, value in incidence.TRUTH.items()}
    for values, truth in ((incidence.TRUTH, 1), (halved, 2)):
        cell = cpc.validate(cpc.estimate(spec, at=values), holdout=True).cells.row(0, named=True)
        assert 0.5 * truth < cell["price_response_lower"] < truth < cell["price_response_upper"] < 1.5 * truth


def test_shared_shocks_widen_the_interval_and_more_people_do_not_narrow_it(market):
    shocked = simulate_market(3, people=400, weeks=60, shock=0.8, follows=0.0, spread=0.0)
    clones = pl.concat([shocked.purchases.with_columns(pl.col("household") + 1000 * k) for k in range(4)])
    calm, shared, cloned = (np.ptp(figures(scored(m))) for m in (market, shocked, replace(shocked, purchases=clones)))
    assert shared > 1.6 * calm
    assert cloned > 0.93 * shared


def test_a_display_that_comes_with_low_prices_is_not_taken_for_a_response():
    market = simulate_market(4, people=400, weeks=60, shock=0.4, follows=-0.3, spread=0.0)
    # The shock is then in effect a display, which the model lacks.
    by_week = market.purchases.select("week").with_row_index().unique("week").sort("week")["index"]
    shown = replace(market, shelf=market.shelf.with_columns(display=(market.utility[by_week] - _APPEAL).ravel()))
    assert figures(scored(market))[1] > 1.2
    assert figures(scored(shown))[0] == pytest.approx(1, abs=0.12)


def test_prices_that_follow_demand_fool_the_plain_test_but_not_the_one_with_instruments():
    market = simulate_market(2, people=150, weeks=200, spread=0.0)
    plain = cpc.validate(fit := cpc.estimate(spec_of(market, last=200)))
    assert PRICE / fit.estimates["price"] > figures(plain)[2]
    assert mentions(plain.notes, "biased fit would still score 1")

    at = values_of(market, PRICE / 2) | {"residual(price)": 0.0}
    result = cpc.validate(cpc.estimate(spec_of(market, last=200, instruments=WHOLESALE), at=at))
    _, lower, upper = figures(result)
    assert 1.4 < lower < 2 < upper
    assert warned(result, OFF, "prices that follow demand are not the cause")


def test_the_interval_includes_the_error_of_the_first_stage(monkeypatch):
    market = simulate_market(2, people=150, weeks=200, spread=0.0)
    spec = spec_of(market, last=200, instruments=WHOLESALE)
    fit = cpc.estimate(spec, at=values_of(market) | {"residual(price)": 1.0})
    multiple, _, upper = figures(cpc.validate(fit))
    monkeypatch.setattr(price_response.PriceResponse, "_first_stage_variance", lambda *_: 0.0)
    added = np.sqrt((upper - multiple) ** 2 - (figures(cpc.validate(fit))[2] - multiple) ** 2) / 1.96
    # The residual's true coefficient is cov(shock, residual) / var(residual).
    slope, wholesale = 0.12 * 0.4**2 / (0.048**2 + 0.05**2), fit.summary.first_stages[0].instruments["wholesale"]
    assert added == pytest.approx(slope * wholesale.std_error / wholesale.estimate / -PRICE, rel=0.2)


def test_a_dataset_that_is_not_fitted_says_that_it_has_no_residual():
    market = simulate_market(2, people=150, weeks=100, spread=0.0)
    spec = market.spec(instruments=WHOLESALE, target="panel")
    spec["datasets"]["other"] = spec["datasets"]["panel"] | {"fit": False}
    fit = cpc.estimate(spec)
    assert warned(cpc.predict(fit), "'other' has `fit: false`", "residual(price) is 0", "later period")
    assert warned(cpc.validate(fit), OFF, "other", "a low figure even if the fit is right")


def test_without_enough_to_go_on_it_is_null_with_the_reason(market):
    steady = market.shelf.with_columns(price=pl.when(LATER).then(1.3).otherwise("price"))
    assert "no product's price varies" in reason(scored(replace(market, shelf=steady)))
    assert "too few weeks" in reason(scored(market, last=22))
    assert "hardly matter" in reason(scored(market, price=0.0))
    with_display = market.shelf.with_columns(display=-pl.col("price"))
    assert "hardly vary" in reason(scored(replace(market, shelf=with_display)))
    assert "nothing in the model" in reason(cpc.validate(cpc.estimate(spec_of(market, utility=["product"]))))
    priceless = spec_of(replace(market, shelf=market.shelf.drop("price")), utility=["product"], pricing=None)
    assert "no price" in reason(cpc.validate(cpc.estimate(priceless)))


def test_without_a_time_a_note_says_what_the_interval_assumes(tmp_path):
    result = cpc.validate(Shop(tmp_path, rows(people=80).drop("time")).fit(LOGIT, dataset={"holdout": "person > 20"}))
    assert figures(result)[0] is not None
    assert mentions(result.notes, "independent", "no `time`")


def test_a_very_large_cell_is_sampled_with_a_note(market, monkeypatch):
    monkeypatch.setattr(price_response, "_MOST_ROWS", 15_000)
    result = scored(market, PRICE / 2)
    assert mentions(result.notes, "one person in 3")
    assert figures(result)[1] < 2 < figures(result)[2]


@pytest.mark.parametrize(
    ("ends", "words"),
    [((0.8, 1.2), "about as"), ((0.3, 1.7), "neither"), ((1.05, 1.4), "somewhat more"), ((0.2, 0.8), "LESS")],
)
def test_the_verdict_of_the_report(ends, words):
    figures = dict(zip(price_response.PRICE_RESPONSE, (np.mean(ends), *ends), strict=False))
    cells = pl.DataFrame([{"people": "holdout", "period": "later"} | figures])
    [(headline, _)] = _price_response(SimpleNamespace(validation=SimpleNamespace(cells=cells)))
    assert words in headline


def test_the_terminal_and_the_report_show_it(market, cli, tmp_path):
    market.purchases.write_csv("purchases.csv")
    market.shelf.write_csv("shelf.csv")
    spec = spec_of(replace(market, purchases="purchases.csv", shelf="shelf.csv"), pricing=None)
    spec["datasets"]["panel"]["periods"] |= {"later": [21, 58], "short": [59, 60]}
    (tmp_path / "config.yaml").write_text(json.dumps(spec))
    (tmp_path / "half.json").write_text(json.dumps(values_of(market, PRICE / 2)))
    cli("estimate", "--at", "half.json")
    cell = cli("validate", "--json")["cells"][1]
    words = ["Price response", f"{cell['price_response_lower']:.2f} to", "In short, the price response is not measured"]
    assert mentions(cli("validate").stdout, *words)
    assert mentions(
        cli("report", "--json")["findings"], "responded MORE to price", f"{cell['price_response']:.2f} times"
    )
    assert mentions((tmp_path / "runs/config/report.html").read_text(), *words, OFF)
