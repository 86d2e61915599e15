import math

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize

import cpc
from tests.support import plain, toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def model(untouched):
    return plain.Model(untouched.tables, toy.TRUTH)


@pytest.fixture(scope="module")
def fit(untouched):
    return untouched.at_truth("estimation.draws=4096")


def probabilities(prediction, **cell):
    rows = prediction.predictions.filter(dataset="shop", **cell).select("person", "occasion", "product", "probability")
    return {(int(person), int(occasion), product): p for person, occasion, product, p in rows.iter_rows()}


def keyed(occasions, forecasts):
    return {
        (o["person"], o["trip"], name): p for o, f in zip(occasions, forecasts, strict=True) for name, p in f.items()
    }


@pytest.mark.parametrize("tastes", [None, "population"])
def test_later_periods_use_the_posterior_unless_told_otherwise(fit, model, tastes):
    expected = keyed(model.later(), model.forecasts(model.later(), population=tastes == "population"))
    assert probabilities(cpc.predict(fit, tastes=tastes), period="later") == pytest.approx(expected, abs=2e-3)


def test_the_estimation_period_uses_the_population(fit, model):
    occasions = plain.fitted(model.shop)
    expected = keyed(occasions, model.forecasts(occasions, population=True))
    assert probabilities(cpc.predict(fit), people="estimation", period="estimation") == pytest.approx(
        expected, abs=2e-3
    )
    assert mentions(cpc.predict(fit, tastes="posterior").warnings, "have seen the choices")


def test_map_is_the_posterior_mode(fit, model):
    found = probabilities(cpc.predict(fit, holdout=True, tastes="map"), period="later")
    for occasion in model.later()[:8]:

        def beta(u, occasion=occasion):
            return model.coefficients("shop", occasion["income"], u[None])

        mode = minimize(
            lambda u, o=occasion: u @ u / 2 - model.given(model.history(o["person"]), beta(u))[0], np.zeros(2)
        ).x
        expected = np.exp(model.log_probabilities(occasion, beta(mode))[0])
        assert [found[occasion["person"], occasion["trip"], name] for name in plain.labels(occasion)] == pytest.approx(
            expected, abs=1e-5
        )


def test_map_integrates_over_what_purchases_do_not_identify(project):
    early_b = pl.col("product").str.starts_with("B") & (pl.col("week") <= 8)
    project.write(**{name: project.tables[name].filter(~early_b) for name in ("shelf", "purchases")})
    fit = project.at_truth("fixed.sd(price)=0", "estimation.draws=4096", values=toy.TRUTH | {"sd(price)": 0})
    at_mode, population = (probabilities(cpc.predict(fit, tastes=t), period="later") for t in ("map", "population"))
    assert at_mode == pytest.approx(population, abs=1e-3)


def test_scored_choices_do_not_inform_their_own_forecast(project):
    before = probabilities(cpc.predict(project.at_truth(), holdout=True))
    last_trip = (pl.col("trip") == pl.col("trip").max().over("household")) & (pl.col("week") > 8)
    project.write(
        purchases=project.tables["purchases"].with_columns(
            product=pl.when(last_trip).then(pl.lit("C1")).otherwise("product")
        )
    )
    assert probabilities(cpc.predict(project.at_truth(), holdout=True)) == before


def test_holdout_is_every_cell_that_was_not_fitted(fit):
    shares = cpc.predict(fit, holdout=True).shares
    cells = shares.group_by("dataset", "people", "period", maintain_order=True).agg(pl.col("predicted", "actual").sum())
    assert cells.drop("predicted", "actual").rows() == [
        ("shop", "estimation", "later"),
        ("shop", "holdout", "estimation"),
        ("shop", "holdout", "later"),
    ]
    assert cells.select("predicted", "actual").to_numpy() == pytest.approx(1)


def test_every_validation_figure(fit, model):
    occasions = [o for o in model.later() if o["person"] % 4 == 0]
    rows = pl.DataFrame(
        {"person": o["person"], "store": o["store"], "product": name, "p": p, "units": o["units"].get(name, 0)}
        | {"expected": p * sum(o["units"].values()), "hit": p == max(forecast.values())}
        for o, forecast in zip(occasions, model.forecasts(occasions), strict=True)
        for name, p in forecast.items()
    )

    def squared_gaps(group):
        totals = group.group_by("product").agg(pl.col("units", "expected").sum())
        return ((totals["units"] - totals["expected"]) / totals["units"].sum()) ** 2

    bought = [name for o in plain.fitted(model.shop) for name, units in o["units"].items() for _ in range(units)]
    naive = sum(row["units"] * math.log(bought.count(row["product"]) / len(bought)) for row in rows.to_dicts())
    log_likelihood, units = model.log_likelihood("shop", occasions), rows["units"].sum()
    expected = {
        "n_people": rows["person"].n_unique(),
        "n_choices": units,
        "log_likelihood": log_likelihood,
        "log_likelihood_given_history": (rows["units"] * rows["p"].log()).sum(),
        "u2": 1 - log_likelihood / naive,
        "hit_rate": rows.filter("hit")["units"].sum() / units,
        "hit_probability": (rows["units"] * rows["p"]).sum() / units,
        **{
            f"rmse_{g}": np.sqrt(np.mean([squared_gaps(part).sum() for part in rows.partition_by(g)]))
            for g in ("person", "store")
        },
        "rmse_share": np.sqrt(squared_gaps(rows).mean()),
    }
    cell = cpc.validate(fit).cells.filter(people="holdout", period="later").select(*expected).row(0, named=True)
    assert cell == pytest.approx(expected, rel=2e-3)


def test_batches_do_not_change_the_figures(fit, monkeypatch):
    whole = cpc.validate(fit, holdout=True).cells.select(pl.selectors.numeric()).to_numpy()
    monkeypatch.setattr("cpc.forecast.inquiry._BATCH_ROWS", 100)
    assert cpc.validate(fit, holdout=True).cells.select(pl.selectors.numeric()).to_numpy() == pytest.approx(
        whole, nan_ok=True
    )


@pytest.fixture
def new_brand(project):
    """Brand C first appears in week 9."""
    early_c = (pl.col("product") == "C1") & (pl.col("week") <= 8)
    return project.write(**{name: project.tables[name].filter(~early_c) for name in ("shelf", "purchases")})


def test_an_unseen_level_stops_only_its_own_cells(new_brand):
    fit = cpc.estimate(new_brand.spec(*toy.ONLY_SHOP))
    validation = cpc.validate(fit)
    assert validation.cells["hit_rate"].is_null().to_list() == (validation.cells["period"] == "later").to_list()
    assert mentions(validation.warnings, "Not predictable", "brand[C]")
    assert set(cpc.predict(fit).shares["period"]) == {"estimation"}
    assert mentions(refusal(cpc.optimize_price, fit), "never saw brand[C]")


def test_the_benchmark_takes_a_new_product_for_an_average_one(new_brand):
    validation = cpc.validate(new_brand.at_truth())
    purchases, held_out = new_brand.tables["purchases"], pl.col("household") % 4 == 0
    past, later = (
        dict(purchases.filter(rows).group_by("product").agg(pl.col("units").sum()).iter_rows())
        for rows in (~held_out & pl.col("week").is_between(2, 8), held_out & (pl.col("week") > 8))
    )
    past["C1"] = np.mean([units for name, units in past.items() if name != "other"])
    naive = sum(units * math.log(past[name] / sum(past.values())) for name, units in later.items())
    cell = validation.cells.filter(people="holdout", period="later").row(0, named=True)
    assert cell["u2"] == pytest.approx(1 - cell["log_likelihood"] / naive)
    assert dict(validation.cells.select("period", "u2_benchmark").iter_rows()) == {
        "estimation": "past shares",
        "later": "past shares with new products",
    }
    assert (validation.warnings, mentions(validation.notes, "rmse_store")) == ([], True)


def test_with_no_past_the_benchmark_is_equal_shares(untouched):
    keys = ("datasets.shop.fit=false", "shifters=null", "datasets.shop.holdout=household > 0")
    cell = cpc.validate(untouched.at_truth(*keys, values=toy.MEANS | toy.SLOPE | toy.SPREAD)).cells.row(-1, named=True)
    assert cell["u2_benchmark"] == "equal shares"
    assert cell["u2"] == pytest.approx(1 + cell["log_likelihood"] / cell["n_choices"] / math.log(6))


def test_an_unfitted_dataset_is_forecast_at_scale_one(untouched):
    values = toy.MEANS | toy.SLOPE | toy.SPREAD
    fit, model = (
        untouched.at_truth("datasets.shop.fit=false", "shifters=null", values=values),
        plain.Model(untouched.tables, values),
    )
    assert fit.log_likelihood == pytest.approx(model.log_likelihood("survey", model.survey), abs=0.03)
    cells = cpc.validate(fit, holdout=True).cells
    assert cells.height == 4
    assert cells["log_likelihood"][0] == pytest.approx(model.log_likelihood("shop", plain.fitted(model.shop)), abs=0.05)


def test_nothing_held_out(untouched):
    fit = untouched.at_truth("datasets.shop.holdout=null", "datasets.shop.periods=null")
    assert mentions(refusal(cpc.predict, fit, holdout=True), "nothing held out")


def scenario_units(untouched, fit, scenario):
    prediction = cpc.predict(fit, untouched.spec("estimation.draws=4096", f"scenarios.s={scenario}"), scenario="s")
    occasions = plain.Model(untouched.tables, toy.TRUTH).later()
    volume = {(str(o["person"]), str(o["trip"])): sum(o["units"].values()) for o in occasions}
    totals = {}
    for person, occasion, product, p in prediction.predictions.select(
        "person", "occasion", "product", "probability"
    ).iter_rows():
        totals[product] = totals.get(product, 0.0) + p * volume[person, occasion]
    return prediction, totals


def test_a_scenario_drops_and_sets(untouched, fit, model):
    def edit(row):
        return None if row["product"] == "A2" else row | {"price": row["price"] * 0.8} if row["brand"] == "B" else row

    scenario = "{drop: product = 'A2', set: [{where: brand = 'B', price: price * 0.8}]}"
    assert scenario_units(untouched, fit, scenario)[1] == pytest.approx(model.units(model.later(edit)), rel=1e-3)


@pytest.mark.parametrize("like", [True, False])
def test_an_added_product_and_where_its_volume_comes_from(untouched, fit, model, like):
    occasions = model.later()
    for o in occasions:
        if not like or "B2" in plain.labels(o):
            o["rows"].append({"product": "New", "brand": "A", "large": 1, "price": 1.1, "loyal": "A" in o["last"]})
    prediction, units = scenario_units(
        untouched, fit, f"{{add: [{{product: New, brand: A, price: 1.1, {'like: B2' if like else 'large: 1'}}}]}}"
    )
    before, after = model.units(model.later()), model.units(occasions)
    assert units == pytest.approx(after, rel=1e-3)
    sources = dict(prediction.sources.select("product", "share_of_lost_units").iter_rows())
    assert sources == pytest.approx({name: (before[name] - after[name]) / after["New"] for name in before}, abs=1e-3)


@pytest.mark.parametrize("edit", ["drop: product = 'A2'", "set: [{where: product = 'A2', brand: \"'B'\", price: 0.5}]"])
def test_sources_lift_and_cannibalisation_share_one_baseline(untouched, fit, edit):
    prediction = scenario_units(untouched, fit, f"{{add: [{{product: New, like: A1}}], {edit}}}")[0]
    changes = prediction.shares.group_by("product").agg((pl.col("baseline_units") - pl.col("predicted_units")).sum())
    lost = dict(changes.iter_rows())
    new = -lost.pop("New")
    assert dict(prediction.sources.select("product", "units_lost").iter_rows()) == pytest.approx(lost)
    assert prediction.lift["category_expansion"] == pytest.approx(lost["other"])
    assert prediction.cannibalisation.select("level", "units_cannibalised").rows() == [
        ("A", pytest.approx((lost["A1"] + lost["A2"]) / new))
    ]
    assert mentions(prediction.notes, "drops or sets", "`actual` is null")


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ("{add: [{product: A1, like: B1}]}", "already on the shelf"),
        ("{add: [{product: N, like: B3}]}", "'B3' is on no shelf"),
        ("{add: [{product: N, like: B1, prise: 1}]}", "Did you mean 'price'?"),
        ("{add: [{product: N, like: B1, brand: Z}]}", "never saw brand[Z]"),
        ("{add: [{product: N, brand: A, price: 1}]}", "'N' has no 'large'"),
        ("{add: [{product: N, like: B1, price: cheap}]}", "holds numbers"),
        ("{drop: brand = 'b'}", "no product on the shelves"),
        ("{drop: income > 0}", "depends on the shopper"),
        ("{set: [{loyal: 1}]}", "is computed"),
        ("{set: [{week: 1}]}", "cannot be set"),
    ],
)
def test_mistakes_in_scenarios(untouched, fit, scenario, expected):
    assert mentions(refusal(scenario_units, untouched, fit, scenario), expected)
