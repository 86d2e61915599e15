"""Purchase incidence: the likelihood, the two fits, forecasts, and bad trips."""

import math
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpc
from cpc.kernels.state.inventory import unit_moments
from tests.support.derivatives import derivatives_match
from tests.support.incidence import ONE, RICH, TRUTH, Detergent, tables
from tests.support.messages import mentions, refusal
from tests.support.plain_trips import Shopping

pytestmark = pytest.mark.slow

TWO = {f"segment({s}, {name})": value * k for s, k in ((1, 1.0), (2, 0.6)) for name, value in ONE.items()}
TWO = {name: value for name, value in TWO.items() if "smoothing" not in name}
TWO |= {"smoothing(brand_loyalty)": 0.7, "share(1)": 0.6, "share(2)": 0.4}
SEGMENTS = [*RICH, "segments=2"]


@pytest.fixture(scope="module")
def few(tmp_path_factory):
    return Detergent(tmp_path_factory.mktemp("few"), tables(0.04)).write()


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    return Detergent(tmp_path_factory.mktemp("many"), tables(1.0)).write()


@pytest.fixture
def scratch(tmp_path):
    return Detergent(tmp_path, tables(0.04)).write()


@pytest.fixture(scope="module")
def fit(few):
    return few.at_truth(*SEGMENTS, values=TWO)


@pytest.fixture(scope="module")
def model(few):
    return Shopping(few.tables, TWO)


def test_it_matches_the_plain_version(fit, model):
    assert fit.log_likelihood == pytest.approx(model.log_likelihood(model.fitted), abs=1e-8)
    assert fit.summary.incidence.product_log_likelihood == pytest.approx(model.log_likelihood(model.fitted, upper=0))
    assert fit.summary.incidence.n_opportunities == fit.summary.incidence.n_trips + fit.summary.n_choices


def test_computed_rates_and_the_median_for_who_bought_nothing(scratch):
    scratch.write(purchases=scratch.tables["purchases"].filter(pl.col("household") != 2))
    fit, model = scratch.at_truth(*RICH, "incidence.rate=null", values=ONE), Shopping(scratch.tables, ONE, rates=False)
    assert fit.log_likelihood == pytest.approx(model.log_likelihood(model.fitted), abs=1e-8)
    assert mentions(fit.summary.notes, "1 person bought nothing", "median")
    assert mentions(cpc.validate(fit).warnings, "computed consumption rates", "holdout people")


def test_early_trips_need_no_shelf(scratch):
    scratch.write(shelf=scratch.tables["shelf"].filter(pl.col("week") >= 19))
    model = Shopping(scratch.tables, ONE)
    assert scratch.at_truth(*RICH, values=ONE).log_likelihood == pytest.approx(model.log_likelihood(model.fitted))


def test_derivatives(few):
    assert derivatives_match(few.spec(*SEGMENTS), TWO)


@pytest.mark.parametrize("method", ["joint", "sequential"])
def test_the_parameters_are_recovered(many, method):
    fit = cpc.estimate(many.spec(f"incidence.method={method}"))
    z = np.array([(p.estimate - TRUTH[name]) / p.std_error for name, p in fit.summary.parameters.items()])
    assert (fit.converged, len(z)) == (True, len(TRUTH))
    assert np.abs(z).max() < 3.2
    robust = cpc.estimate(many.spec(f"incidence.method={method}", "estimation.errors=robust"))
    assert robust.parameters["std_error"].to_list() == pytest.approx(fit.parameters["std_error"].to_list(), rel=0.25)


def test_the_first_step_is_the_product_model_and_widens_the_second_steps_errors(many):
    sequential, alone = (cpc.estimate(many.spec(key)) for key in ("incidence.method=sequential", "incidence=null"))
    assert sequential.summary.incidence.product_log_likelihood == pytest.approx(alone.log_likelihood)
    both = sequential.parameters.join(alone.parameters, on="name")
    assert both["std_error"].to_list() == pytest.approx(both["std_error_right"].to_list(), rel=1e-4)
    held = cpc.estimate(many.spec(f"fixed={alone.estimates}")).summary.parameters["buy(attractiveness)"]
    corrected = sequential.summary.parameters["buy(attractiveness)"]
    assert corrected.estimate == pytest.approx(held.estimate, abs=1e-4)
    assert corrected.std_error > 1.02 * held.std_error


def test_segments_are_fitted_both_ways(many):
    overrides = ["segments=2", "estimation.starts=2", "datasets.panel.holdout=household > 80"]
    joint, steps = (cpc.estimate(many.spec(*overrides, f"incidence.method={m}")) for m in ("joint", "sequential"))
    assert (joint.converged, steps.converged, steps.summary.n_parameters) == (True, True, 28)
    assert steps.summary.incidence.product_log_likelihood > joint.summary.incidence.product_log_likelihood


def test_levels_of_the_trip(few):
    dummies = "variables={price_per_load: price / loads, brand_loyalty: {loyalty: brand}, "
    dummies += "kind: \"CASE WHEN big_trip = 1 THEN 'big' ELSE 'quick' END\"}"
    values = {name.replace("big_trip", "kind[big]"): value for name, value in TRUTH.items()}
    terms = "incidence.utility=[first_opportunity, inventory, attractiveness, kind]"
    fit = few.at_truth(dummies, terms, "base.kind=quick", values=values)
    assert fit.log_likelihood == pytest.approx(few.at_truth(values=TRUTH).log_likelihood)


def test_validation_scores_both_levels(fit, model):
    found = cpc.validate(fit)
    cell = found.cells.filter(people="estimation", period="forecast").row(0, named=True)
    later = model.later(holdout=False)
    both, lower = model.log_likelihood(later), model.log_likelihood(later, upper=0)
    assert (cell["log_likelihood"], cell["incidence"]["log_likelihood"]) == pytest.approx((both, both - lower))
    assert cell["incidence"]["hit_probability"] == pytest.approx(model.hit_probability(later))
    assert cell["incidence"]["u2"] == pytest.approx(1 - (both - lower) / model.naive(later))
    week = found.weeks.filter(people="estimation", time=70).row(0, named=True)
    mean, square = np.array([model.moments(trip) for trip in later if trip["week"] == 70]).T
    margin = 1.64485 * math.sqrt((square - mean**2).sum())
    assert (week["predicted"], week["upper_90"]) == pytest.approx((mean.sum(), mean.sum() + margin), rel=1e-5)


def test_validation_integrates_over_a_random_coefficient_of_buying(few):
    fixed, random = (
        few.at_truth(values=TRUTH),
        few.at_truth("random=['buy(inventory)']", values=TRUTH | {"sd(buy(inventory))": 0.5}),
    )
    cell = cpc.validate(random).cells.filter(people="estimation", period="estimation").row(0, named=True)
    assert abs(random.log_likelihood - fixed.log_likelihood) > 2
    assert cell["log_likelihood"] == pytest.approx(random.log_likelihood, abs=0.1)


def test_the_weekly_band_holds_nine_weeks_in_ten(many):
    weeks = cpc.validate(many.at_truth(values=TRUTH)).weeks
    assert 0.82 < weeks.select(pl.col("actual").is_between("lower_90", "upper_90").mean()).item() < 0.97


def dealt(row):
    deal = {"price": row["regular_price"] * 0.75, "display": 1, "feature": 1}
    return row | deal if (row["brand"], row["week"]) == ("Aster", 67) else row


def test_a_lift_splits_into_expansion_and_switching(fit, model):
    before, after = model.units(model.later()), model.units(model.later(edit=dealt))
    lift = cpc.predict(fit, scenario="promotion").lift
    own = sum(after[name] - before[name] for name in ("Aster small", "Aster large"))
    expansion = sum(after.values()) - sum(before.values())
    assert [lift[name] for name in ("units", "category_expansion", "switching")] == pytest.approx(
        [own, expansion, own - expansion], rel=1e-6
    )
    assert 0 < expansion < own


def test_an_added_product_draws_on_expansion_too(few, fit):
    spec = few.spec(*SEGMENTS, "scenarios.new.add=[{product: New, like: Aster small, loads: 25}]")
    result = cpc.predict(fit, spec, scenario="new")
    assert result.sources["units_lost"].sum() == pytest.approx(result.lift["units"])
    assert result.sources.filter(product="(category expansion)")["units_lost"][0] > 0


def test_prices_and_elasticities_use_expected_units(few, fit, model):
    def units(price):
        return model.units(
            model.later(edit=lambda row: row | {"price": price(row)} if row["product"] == "Brisk small" else row)
        )

    pricing = "pricing={products: product = 'Brisk small', cost: 2, prices: {from: 3, to: 4, step: 1}}"
    curve = cpc.optimize_price(fit, few.spec(*SEGMENTS, pricing)).curve
    assert curve["profit"].to_list() == pytest.approx(
        [(p - 2) * units(lambda _, p=p: p)["Brisk small"] for p in (3, 4)]
    )
    before, after = units(lambda row: row["price"]), units(lambda row: row["price"] * 1.0001)
    found = cpc.elasticities(fit).elasticities.filter(product="Aster small", price_of="Brisk small")
    expected = [after["Aster small"] / before["Aster small"] - 1, sum(after.values()) / sum(before.values()) - 1]
    assert found.select("elasticity", "category_elasticity").row(0) == pytest.approx(
        np.multiply(expected, 1e4), rel=2e-3
    )


@given(
    st.lists(st.sampled_from([0.0, 6.0, 8.0, 20.0, 7.25, math.pi]), min_size=1, max_size=3),
    st.floats(-3, 0),
    st.floats(-0.1, 0.0),
    st.sampled_from([0.0, 5.0, 30.0]),
)
def test_expected_units_match_an_enumeration(packs, later, slope, room):
    shares = np.arange(1.0, len(packs) + 1) / sum(range(len(packs) + 1))
    reaching, mean, square = {0.0: 1.0}, 0.0, 0.0
    for n in range(1, 60):
        following = {}
        for bought, chance in reaching.items():
            buys = chance / (1 + math.exp(-(later + (n == 1) + slope * bought)))
            mean, square = mean + buys, square + (2 * n - 1) * buys
            for pack, share in zip(packs, shares, strict=True):
                total = round(min(bought + pack, room), 9)
                following[total] = following.get(total, 0.0) + buys * share
        reaching = following
    found, one = np.empty((2, 1, 1)), np.ones((1, 1))
    arrays = shares[None], np.array(packs), one * (later + 1), one * later, one * slope, np.array([room])
    unit_moments(np.array([0, len(packs)]), *arrays, found)
    assert found.ravel() == pytest.approx([mean, square], rel=1e-4 if math.pi in packs else 1e-9)


def test_where_leaves_out_trips_with_their_purchases(few, scratch):
    scratch.write(**{name: few.tables[name].filter(pl.col("household") < 8) for name in ("trips", "purchases")})
    filtered = few.at_truth("datasets.panel.where=household BETWEEN 1 AND 7 AND units < 50", values=TRUTH)
    assert filtered.log_likelihood == pytest.approx(scratch.at_truth(values=TRUTH).log_likelihood)


def test_where_reads_the_trips_columns(few, scratch):
    trips = few.tables["trips"].filter(pl.col("store") > 1)
    scratch.write(trips=trips, purchases=few.tables["purchases"].join(trips, ["household", "trip"], "semi"))
    filtered = few.at_truth("datasets.panel.where=store > 1", values=TRUTH)
    assert filtered.log_likelihood == pytest.approx(scratch.at_truth(values=TRUTH).log_likelihood)
    scratch.write(**few.tables).edit("purchases", 5, trip=999)
    assert scratch.at_truth("datasets.panel.where=trip < 999", values=TRUTH).summary.n_choices


def test_what_only_the_purchases_say_of_people_is_refused(scratch):
    scratch.write(purchases=scratch.tables["purchases"].with_columns(region=pl.col("household") % 2))
    assert mentions(refusal(scratch.at_truth, "datasets.panel.where=region = 1"), "leaves out whole people")
    assert mentions(refusal(scratch.at_truth, "datasets.panel.columns.weight=region"), "needs one too")


def test_year_week_codes_count_as_weeks(few, scratch):
    code = pl.col("week") + pl.when(pl.col("week") > 52).then(202348).otherwise(202300)
    scratch.write(**{name: few.tables[name].with_columns(code) for name in ("trips", "shelf")})
    undated, periods = "datasets.panel.columns.date=false", "datasets.panel.periods={estimation: [202321, 202412]}"
    coded = scratch.at_truth(undated, periods, values=TRUTH)
    assert coded.log_likelihood == pytest.approx(few.at_truth(undated, values=TRUTH).log_likelihood)
    assert mentions(coded.summary.notes, "year and ISO week")


def test_purchases_find_their_trips_by_date_without_an_id(few, scratch):
    purchases = few.tables["purchases"].join(
        few.tables["trips"].select("household", "trip", "date"), ["household", "trip"]
    )
    scratch.write(purchases=purchases.drop("trip").reverse(), trips=few.tables["trips"].drop("trip").reverse())
    found = scratch.at_truth("datasets.panel.columns.occasion=null", values=TRUTH)
    assert found.log_likelihood == pytest.approx(few.at_truth(values=TRUTH).log_likelihood)


def test_a_changed_trip_makes_the_fit_stale_but_a_later_one_does_not(scratch):
    fit, trips = scratch.at_truth(values=TRUTH), scratch.tables["trips"]
    scratch.write(trips=trips.with_columns(big_trip=pl.col("big_trip") * (pl.col("week") < 65)))
    assert cpc.predict(fit, holdout=True).trustworthy
    scratch.write(households=scratch.tables["households"].with_columns(pl.col("loads_per_week") * 2))
    assert mentions(refusal(cpc.predict, fit), "stale", "the trips")


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        (lambda p: p.edit("purchases", 5, trip=999), ["purchases.csv, row 5", "has no trip", "trip 999"]),
        (lambda p: p.edit("trips", 7, date="2023-02-30"), ["trips.csv, row 7", "2023-02-30", "a date such as"]),
        (lambda p: p.edit("trips", 7, date=None), ["trips.csv, row 7", "'date' is empty"]),
        (lambda p: p.edit("trips", 30, date=date(2022, 1, 1)), ["trips.csv, row 30", "an earlier week"]),
        (lambda p: p.edit("trips", 7, trip=1), ["trips.csv, row 7", "listed again"]),
        (lambda p: p.edit("trips", 50, store=9), ["no shelf", "store 9"]),
        (lambda p: p.edit("trips", 30, big_trip=None), ["trips.csv, row 30", "'big_trip' is empty"]),
        (lambda p: p.edit("households", 4, loads_per_week=None), ["households.csv, row 4", "household 3", "rate"]),
        (lambda p: p.edit("households", 4, loads_per_week=0), ["households.csv, row 4", "above 0"]),
        (lambda p: p.edit("purchases", 5, units=1.5), ["purchases.csv, row 5", "whole units"]),
        (lambda p: p.edit("products", 2, loads=None), ["quantity of 'Own Label small'"]),
        (lambda p: p.write(trips=p.tables["trips"].with_columns(date=17)), ["17, not a date"]),
        (lambda p: p.write(purchases=p.tables["purchases"].with_columns(week=1)), ["is not that of its trip"]),
    ],
)
def test_bad_data(scratch, change, parts):
    assert mentions(refusal(cpc.estimate, change(scratch).spec()), *parts)


@pytest.mark.parametrize(
    ("overrides", "parts"),
    [
        (["incidence.utility=[inventry]"], ["incidence.utility.0", "Did you mean 'inventory'?"]),
        (["incidence.utility=[display]"], ["'display' differs between the products of one trip"]),
        (["incidence.utility=['inventory:attractiveness']"], ["two built-in terms"]),
        (["incidence.utility=[big_trip, small]", "variables.small=1 - big_trip"], ["buy(small) cannot be identified"]),
        (["incidence.quantity=lods"], ["incidence.quantity", "Did you mean 'loads'?"]),
        (["incidence.clip=[3, 1]"], ["lower limit"]),
        (
            ["incidence.season={amplitude: 0.1, peak: 3}", "datasets.panel.columns.date=false"],
            ["needs the trips' dates"],
        ),
        (["datasets.panel.trips=null"], ["needs a fitted dataset with `trips`"]),
        (["datasets.panel.outside=other"], ["`outside` do not combine"]),
        (["choice={nested: {a: [b, c]}}"], ["`choice: nested` do not combine"]),
    ],
)
def test_bad_specs(few, overrides, parts):
    assert mentions(refusal(lambda: cpc.estimate(few.spec(*overrides))), *parts)


def test_the_first_simulated_trips_buy_their_expected_units(scratch):
    trips = scratch.tables["trips"].filter((pl.col("week") < 65) | pl.struct("household", "week").is_first_distinct())
    scratch.write(trips=trips, purchases=scratch.tables["purchases"].join(trips, ["household", "trip"], "semi"))
    deal = "scenarios.deal.set=[{where: week = 65 AND brand = 'Aster', display: 1, price: 2}]"
    fit = scratch.at_truth(*SEGMENTS, deal, values=TWO)
    lift = cpc.predict(fit, scenario="deal").lift
    edited, category, *_ = (
        cpc.simulate(fit, scenario="deal", replications=2_000).effects.filter(stage="during").to_dicts()
    )
    assert edited["change"] == pytest.approx(lift["units"], abs=3 * edited["simulation_error"])
    assert category["change"] == pytest.approx(lift["category_expansion"], abs=3 * category["simulation_error"])
    assert category["simulation_error"] < 0.03 * category["change"]


def test_a_dip_follows_a_promotion(many, cli):
    many.at_truth(values=TRUTH).save("run")
    shown = cli("simulate", "--run", "run", "--scenario", "promotion", "--replications", "20")
    effects = pl.read_csv("run/effects.csv").filter(kind="category")
    during, after, net = effects["change"]
    assert after < 0 < effects["change_lower_90"][0]
    assert net == pytest.approx(during + after)
    assert mentions(shown.stdout, "during", "+++", "--")
    assert mentions(cli("validate", "--run", "run").stdout, "Opportunities", "weeks lie within the band")
