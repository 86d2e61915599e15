"""Initial shares: what people bought before the fit, as a fixed trait that moves tastes and membership."""

import math
from collections import Counter

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.check import check
from cpc.examples.habits import HABIT, Panel
from cpc.model.protocols import Draws
from tests.support import incidence, nested, plain, promotion, toy
from tests.support.derivatives import derivatives_match
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

KEY, TERM = "initial_shares=true", "initial_share(brand)"
SLOPES = {"A": 0.8, "B": -1.1, "C": 0.5}
FIXED = toy.MEANS | toy.SLOPE | toy.LINK | {TERM: 0.9}
IN_SEGMENTS = toy.IN_SEGMENTS | {f"segment(1, {TERM})": 0.9, f"segment(2, {TERM})": -0.4}
IN_SEGMENTS |= {f"membership(2, initial_share(brand[{brand}]))": slope for brand, slope in SLOPES.items()}
TASTES = {
    "fixed": (toy.FIXED_TASTES, FIXED),
    "segments": (toy.SEGMENTS, IN_SEGMENTS),
    "random": ([], FIXED | toy.SPREAD),
}


def fitted_from(week):
    return f"datasets.shop.periods.estimation=[{week}, 8]"


class Started:
    """The toy model with initial shares, person by person. From week 1, first purchases are set aside."""

    def __init__(self, tables, values, week):
        self.model = (plain.Model if "sd(price)" in values else plain.Segmented)(tables, values)
        self.values, self.people, self.scored, roots = values, plain.by_person(self.model.shop), {}, {}
        for person, own in self.people.items():
            early, rest = [o for o in own if o["week"] < week], [o for o in own if week <= o["week"] <= 8]
            while week == 1 and rest and all(set(o["units"]) == {"other"} for o in early):
                early.append(rest.pop(0))
            units = Counter()
            for name, count in (item for occasion in early for item in occasion["units"].items()):
                units[name[0]] += count
            self.scored[person] = rest
            roots |= {person: {brand: math.sqrt(units[brand] / units.total()) for brand in "ABC"}} if early else {}
        self.fitted = [person for person, own in self.scored.items() if own and person % 4]
        self.model.origin = np.mean([self.people[person][0]["income"] for person in self.fitted])
        mean = {b: np.mean([roots[person][b] for person in self.fitted if person in roots]) for b in "ABC"}
        self.traits = {p: {b: roots.get(p, mean)[b] - mean[b] for b in "ABC"} for p in self.people}

    def points(self, person):
        """The prior chance of each segment or node, and a function that gives an occasion's chances under each."""
        model, income, trait = self.model, self.people[person][0]["income"], self.traits[person]
        beta, prior = model.coefficients("shop", income), model.prior_at(income)
        own = [self.values[name] for name in self.values if name.endswith((TERM, f"{TERM})"))]
        if len(own) == 2:
            prior = prior * [1, math.exp(sum(slope * trait[brand] for brand, slope in SLOPES.items()))]

        def chances(occasion):
            shares = [trait.get(row["brand"], 0.0) for row in occasion["rows"]] + [0.0]
            odds = np.exp(model.log_probabilities(occasion, beta) + self.values["scale(shop)"] * np.outer(own, shares))
            return odds / odds.sum(axis=1, keepdims=True)

        return prior / prior.sum(), chances

    def joint(self, person):
        weights, chances = self.points(person)
        for o in self.scored[person]:
            weights = weights * np.prod(chances(o) ** [o["units"].get(name, 0) for name in plain.labels(o)], axis=1)
        return weights

    def total(self):
        survey = self.model.log_likelihood("survey", self.model.survey)
        return survey + sum(math.log(self.joint(person).sum()) for person in self.fitted)

    def units(self, occasions, *, learn=True):
        totals = Counter()
        for o in occasions:
            prior, chances = self.points(o["person"])
            weights = self.joint(o["person"]) if learn else prior
            expected = weights @ chances(o) / weights.sum() * sum(o["units"].values())
            totals.update(dict(zip(plain.labels(o), expected, strict=True)))
        return dict(totals)


def both(project, tastes, week):
    keys, values = TASTES[tastes]
    fit = project.at_truth(KEY, fitted_from(week), *keys, values=values)
    return fit, Started(project.tables, values, week)


def units_of(shares):
    return dict(shares.group_by("product").agg(pl.col("predicted_units").sum()).iter_rows())


@pytest.mark.parametrize("week", [1, 3])
@pytest.mark.parametrize("tastes", TASTES)
def test_the_fit_and_held_out_forecasts_match_the_plain_version(untouched, tastes, week):
    fit, started = both(untouched, tastes, week)
    assert fit.log_likelihood == pytest.approx(started.total(), abs=0.2 if tastes == "random" else 1e-8)
    cells = cpc.predict(fit, holdout=True).shares.filter(people="holdout")
    close = {"rel": 5e-3 if tastes == "random" else 1e-9}
    early = [o for person, own in started.scored.items() for o in own if person % 4 == 0]
    assert units_of(cells.filter(period="estimation")) == pytest.approx(started.units(early, learn=False), **close)
    later = [o for o in started.model.later() if o["person"] % 4 == 0]
    assert units_of(cells.filter(period="later")) == pytest.approx(started.units(later), **close)


def test_people_without_early_purchases_are_counted(untouched):
    fit, started = both(untouched, "fixed", 3)
    without = sum(own[0]["week"] >= 3 for own in started.people.values())
    assert without
    assert mentions(fit.summary.notes, f"{without} people have none")


def test_they_stay_put_at_trial_prices(untouched):
    fit, started = both(untouched, "segments", 3)
    best = cpc.optimize_price(fit)
    price = best.prices["price"][0]
    units = started.units(started.model.later(lambda row: row | {"price": price} if row["brand"] == "C" else row))
    assert best.profit == pytest.approx((price - 0.4) * units["C1"])


def test_an_added_product_takes_its_levels_share_and_a_new_level_has_none(untouched):
    added = [{"product": "N1", "brand": "B", "large": 0}, {"product": "N2", "brand": "D", "large": 1}]
    added = [row | {"price": 1.0} for row in added]
    values = {name: value for name, value in FIXED.items() if "brand[" not in name}
    keys = [*toy.FIXED_TASTES, "utility=[inside, large, price, loyal]", "base=null", f"scenarios.new.add={added}"]
    fit = untouched.at_truth(KEY, fitted_from(3), *keys, values=values)
    started = Started(untouched.tables, values | {"brand[B]": 0.0, "brand[C]": 0.0}, 3)
    later = [
        o | {"rows": o["rows"] + [row | {"loyal": row["brand"] in o["last"]} for row in added]}
        for o in started.model.later()
    ]
    assert units_of(cpc.predict(fit, scenario="new").shares) == pytest.approx(started.units(later))


def test_they_stay_put_in_a_simulation(untouched):
    """With no effect of the last brand, every simulated week is a draw from the forecast."""
    values = FIXED | {"loyal": 0.0, TERM: 3.0}
    fit = untouched.at_truth(KEY, fitted_from(3), *toy.FIXED_TASTES, values=values)
    started = Started(untouched.tables, values, 3)
    weeks = cpc.simulate(fit, period="later", replications=300).weeks.filter(kind="product", time=12)
    expected = started.units([o for o in started.model.later() if o["week"] == 12])
    assert dict(weeks.select("product", "units").iter_rows()) == pytest.approx(expected, abs=0.6)


@pytest.mark.parametrize("week", [1, 3])
def test_scored_choices_of_held_out_people_move_nothing(project, week):
    def results():
        values = IN_SEGMENTS | {"segment(1, loyal)": 0.0, "segment(2, loyal)": 0.0}
        fit = project.at_truth(KEY, fitted_from(week), *toy.SEGMENTS, values=values)
        return fit.log_likelihood, units_of(cpc.predict(fit, holdout=True).shares.filter(period="estimation"))

    before, scored = results(), Started(project.tables, FIXED, week).scored
    trips = [100 * person + o["trip"] for person, own in scored.items() for o in own if person % 4 == 0]
    is_scored = (100 * pl.col("household") + pl.col("trip")).is_in(trips)
    purchases = project.tables["purchases"].with_columns(
        product=pl.when(is_scored).then(pl.lit("C1")).otherwise("product")
    )
    project.write(purchases=purchases)
    after = results()
    assert (after[0], after[1]) == (pytest.approx(before[0]), pytest.approx(before[1]))


def test_a_market_is_scored_for_the_mean_person(untouched):
    fit, started = both(untouched, "segments", 3)
    rows, model = [{"product": "B9", "brand": "B", "large": 1, "price": 1.2}], started.model
    shelf = [rows[0] | {"income": float(model.origin), "prior": "A"}]
    found = cpc.predict(fit, fit.spec.resolved() | {"markets": {"new": {"products": shelf}}}, market="new").shares
    chances = np.exp(
        model.log_probabilities({"rows": [rows[0] | {"loyal": 0}]}, model.coefficients("shop", model.origin))
    )
    assert found["predicted"].to_list() == pytest.approx(model.prior_at(model.origin) @ chances)


@pytest.mark.parametrize(
    ("rule", "tastes"),
    [([], "fixed"), ([nested.RULE], "segments"), (promotion.RULE, "random")],
    ids=["logit", "nested", "promotion"],
)
def test_derivatives(tmp_path, rule, tastes):
    project, (keys, values) = toy.Project(tmp_path, promotion.promoted_tables(people=16)).write(), TASTES[tastes]
    spec = project.spec(KEY, fitted_from(3), toy.LOYALTY, *rule, *keys)
    assert derivatives_match(spec, values, Draws(32 if tastes == "random" else 1))


def test_under_incidence(tmp_path):
    project = incidence.Detergent(tmp_path, incidence.tables(0.02)).write()
    assert derivatives_match(project.spec(KEY), incidence.TRUTH | {TERM: 0.7})
    without, idle, acting = (
        project.at_truth(*keys, values=incidence.TRUTH | own).log_likelihood
        for keys, own in (([], {}), ([KEY], {TERM: 0.0}), ([KEY], {TERM: 0.7}))
    )
    assert idle == pytest.approx(without)
    assert acting != pytest.approx(without)
    from_the_start = project.spec(KEY, "datasets.panel.periods.estimation=[1, 64]")
    assert mentions(refusal(check, from_the_start), "initial_shares", "`incidence`", "periods.estimation")


@pytest.mark.parametrize(
    "panel", [Panel("random", "loyalty", 0, 12, 12), Panel("random", "last", 0, 6, 6, 500)], ids=["loyalty", "last"]
)
def test_a_habit_is_recovered_only_with_the_key(panel):
    without, corrected = (cpc.estimate(panel.spec(1, initial_shares=key)).summary.parameters for key in (False, True))
    assert without["habit"].estimate > HABIT + 4 * without["habit"].std_error
    assert corrected["habit"].estimate == pytest.approx(HABIT, abs=2.5 * corrected["habit"].std_error)


def test_shares_that_leave_no_doubt_of_a_segment_are_warned_of():
    spec = Panel("segments", "last", 0, 60, 6, 60).spec(1, initial_shares=True, estimation={"starts": 2})
    assert mentions(cpc.estimate(spec).warnings, "without error", "periods.estimation")


def test_part_worths_hold_a_segments_mean_share(untouched):
    fit, started = both(untouched, "fixed", 3)
    mean = np.mean([started.traits[person]["B"] for person in started.fitted for _ in started.scored[person]])
    [worth] = (row.part_worth for row in fit.summary.part_worths if row.level == "B")
    assert worth == pytest.approx(FIXED["scale(shop)"] * (FIXED["brand[B]"] + FIXED[TERM] * mean))


def test_without_an_outside_good_one_first_purchase_is_the_base_of_membership():
    spec = Panel("fixed", "last", 0, 0, 4, 40).spec(1, initial_shares=True, segments=2)
    panel = spec["datasets"]["panel"]
    panel |= {"choices": panel["choices"].filter(pl.col("choice").sum().over("person", "time") > 0), "outside": False}
    slopes = [name for name in check(cpc.load_spec(spec)).parameters if name.startswith("membership")]
    assert slopes == [f"membership(2, initial_share(product[{name}]))" for name in "ABC"]


def test_a_fit_without_the_key_names_it_once(untouched):
    def named(*keys):
        found = check(untouched.spec(*keys))
        return [sum("`initial_shares: true`" in text for text in texts) for texts in (found.notes, found.warnings)]

    assert named() == named(toy.LOYALTY, *toy.FIXED_TASTES) == [1, 0]
    assert named(toy.LOYALTY) == [0, 1]
    assert named(toy.LOYALTY, KEY) == named("utility=[inside, brand, price]") == [0, 0]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (["utility=[inside, brand, price]"], "has neither"),
        (["datasets.shop.periods.estimation=[1, 1]"], "leaves nothing to fit"),
        (["datasets.shop.where=week > 1 OR household % 4 = 0"], "no fitted person"),
        (["variables={'initial_share(brand)': price}"], "Rename"),
    ],
)
def test_mistakes(untouched, keys, expected):
    assert mentions(refusal(check, untouched.spec(KEY, *keys)), "initial_shares", expected)


def test_the_key_makes_a_fit_stale(untouched):
    assert mentions(refusal(cpc.predict, untouched.at_truth(), untouched.spec(KEY)), "stale", "initial_shares")


@pytest.mark.parametrize("periods", [{}, {"estimation": [1, 4], "later": [5, 6]}], ids=["no time", "two periods"])
def test_a_simulation_keeps_the_first_purchases(periods):
    def firsts(rows):
        return rows.sort("person", "occasion").unique("person", keep="first", maintain_order=True).rows()

    spec = Panel("random", "last", 5, 0, 6, 60).spec(1, initial_shares=True, random=[])
    real = spec["datasets"]["panel"]["choices"]
    spec["datasets"]["panel"] |= {"periods": periods, "choices": real if periods else real.drop("time")}
    drawn = cpc.simulate(cpc.estimate(spec), replications=1).tables["panel_choices.csv"]
    bought = (real.filter(choice=1), drawn.filter(pl.col("units") > 0, pl.col("product") != "none"))
    assert firsts(bought[0].select("person", "occasion", "product")) == firsts(
        bought[1].select("person", "occasion", "product")
    )
