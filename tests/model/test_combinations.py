"""Every rule with every kind of tastes and every state, against one plain version that integrates by quadrature."""

import math
from functools import cache
from itertools import product

import numpy as np
import pytest

import cpc
from cpc.model.protocols import Draws
from tests.support import experience, incidence, nested, plain, promotion, toy
from tests.support.derivatives import derivatives_match
from tests.support.messages import mentions, refusal
from tests.support.plain_trips import Shopping

pytestmark = pytest.mark.slow

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
RULES = {
    "logit": ([], {}),
    "nested": ([nested.RULE], {"nest(a)": 0.5, "nest(b)": 0.8}),
    "promotion": (
        promotion.RULE,
        {"on_deal": 0.9} | {name: (k + 1) / 45 for k, name in enumerate(promotion.PROCESSES)},
    ),
}
STATES = {"last": ([], {}), "loyalty": ([toy.LOYALTY], {}), "experience": ([experience.EXPERIENCE], experience.OWN)}
TASTES = {"fixed": (1, False), "normal": (1, True), "segments": (2, False), "mixture": (2, True)}
SHARED = toy.SLOPE | toy.LINK
EVERY = [*product(RULES, TASTES, STATES), *(("incidence", tastes, "inventory") for tastes in TASTES)]
everywhere = pytest.mark.parametrize("case", EVERY, ids="-".join, indirect=True)


class Points(experience.Experienced):
    """A row of coefficients for each segment and quadrature node."""

    def __init__(self, tables, values, rule, state):
        super().__init__(tables, values)
        self.rule, self.state, is_random = rule, state, self.own(1, "sd(price)") is not None
        self.nodes, self.weights = (NODES, WEIGHTS) if is_random else (np.zeros(1), np.ones(1))
        self.segment_of = np.repeat(self.segments, len(self.nodes))
        if state == "loyalty":
            self.remembering(values["smoothing(loyal)"])
        if state == "experience":
            self.remember(self.shop)

    def each(self, name):
        return np.array([self.own(segment, name) or 0.0 for segment in self.segment_of])

    def prior_at(self, income):
        return np.outer(super().prior_at(income), self.weights).ravel()

    def coefficients(self, dataset, income):
        beta, scale = (
            super().coefficients(dataset, income)[self.segment_of - 1],
            self.values.get(f"scale({dataset})", 1),
        )
        beta[:, plain.NAMES.index("price")] += scale * self.each("sd(price)") * np.tile(self.nodes, len(self.segments))
        return beta

    def log_probabilities(self, occasion, beta):
        rows, scale = occasion["rows"], self.values["scale(shop)"]
        utility = beta @ np.array([list(toy.columns_of(row).values()) for row in rows] + [[0.0] * 6]).T
        for k, row in enumerate(rows):
            parts = ("brand", "large", "product")
            utility[:, k] += (
                scale * np.array([sum(row.get((s, p), 0) for p in parts) for s in self.segments])[self.segment_of - 1]
            )
        if "display" not in rows[0] or self.rule == "logit":  # the survey has no signals, and no product of a nest
            odds = np.exp(utility)
        else:
            odds = self.within_nests(rows, utility) if self.rule == "nested" else self.under_signals(rows, utility)
        return np.log(odds / odds.sum(axis=1, keepdims=True))

    def within_nests(self, rows, utility):
        odds = np.exp(utility)
        for nest, members in nested.NESTS.items():
            inside, size = (
                [k for k, row in enumerate(rows) if row["product"] in members],
                self.each(f"nest({nest})")[:, None],
            )
            if inside:
                own = np.exp(utility[:, inside] / size)
                odds[:, inside] = own * own.sum(axis=1, keepdims=True) ** (size - 1)
        return odds

    def under_signals(self, rows, utility):
        mixed, worth = np.zeros_like(utility), self.each("on_deal") * self.values["scale(shop)"]
        for name, ways in zip(promotion.PROCESSES, promotion.WAYS, strict=True):
            acts = {s: way for s, way in zip(("display", "feature"), ways, strict=True) if any(r[s] for r in rows)}
            odds = np.exp(utility)
            for k, row in enumerate(rows):
                carried = {way for signal, way in acts.items() if row[signal]}
                odds[:, k] *= np.exp(worth * (row["on_deal"] or "proxy" in carried))
                odds[:, k] *= "consider" in carried or "consider" not in acts.values()
            mixed += self.each(name)[:, None] * odds / odds.sum(axis=1, keepdims=True)
        return mixed


class Case:
    def __init__(self, project, rule, tastes, state):
        self.project, self.rule, self.state, (self.count, self.is_random) = project, rule, state, TASTES[tastes]
        if rule == "incidence":
            self.keys, self.price, shared = [*incidence.RICH], "price_per_load", {"smoothing(brand_loyalty)": 0.7}
            own = {name: value for name, value in incidence.ONE.items() if name not in shared}
        else:
            self.keys, self.price = [*RULES[rule][0], *STATES[state][0]], "price"
            own = toy.MEANS | RULES[rule][1] | STATES[state][1]
            shared = SHARED | ({"smoothing(loyal)": 0.6} if state == "loyalty" else {})
            # Attractions add much to every product, which would put the toy choices far out in the tastes' tail.
            shared |= {"shift(shop, inside)": -5.0} if state == "experience" else {}
        own = own | ({f"sd({self.price})": abs(own[self.price]) / 4} if self.is_random else {})
        self.keys += [f"segments={self.count}", f"random=[{self.price}]" if self.is_random else "random=null"]
        if self.count == 2:
            second = {name: value * (1.0 if name.startswith("process") else 0.6) for name, value in own.items()}
            own = {f"segment({s}, {name})": v for s, values in ((1, own), (2, second)) for name, v in values.items()}
            own |= {"share(1)": 0.7, "share(2)": 0.3}
        self.values, self.spec = own | shared, project.spec(*self.keys)
        self.fit = cpc.estimate(self.spec, at=self.values)
        self.close = {"rel": 3e-3} if self.is_random else {"rel": 1e-9}
        self.plain = self._shopping() if rule == "incidence" else Points(project.tables, self.values, rule, state)

    def _shopping(self):
        """Each segment's quadrature nodes, as segments of their own."""
        model, points = Shopping(self.project.tables, self.values), {}
        nodes = (
            list(zip(*np.polynomial.hermite_e.hermegauss(9), strict=True)) if self.is_random else [(0, math.tau**0.5)]
        )
        for k, (segment, (node, weight)) in enumerate(product(model.segments, nodes), 1):
            points |= {f"segment({k}, {name})": model.own(segment, name) for name in incidence.ONE}
            points[f"segment({k}, {self.price})"] += node * model.own(segment, f"sd({self.price})")
            points[f"share({k})"] = self.values.get(f"share({segment})", 1) * weight / math.tau**0.5
        model.values, model.segments = points, range(1, self.count * len(nodes) + 1)
        return model


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    shop = toy.Project(tmp_path_factory.mktemp("shop"), promotion.promoted_tables(people=16)).write()
    trips = incidence.Detergent(tmp_path_factory.mktemp("trips"), incidence.tables(0.02)).write()
    return cache(lambda rule, *rest: Case(trips if rule == "incidence" else shop, rule, *rest))


@pytest.fixture
def case(cases, request):
    return cases(*request.param)


@everywhere
def test_the_likelihood_matches_the_plain_version(case):
    expected = case.plain.log_likelihood(case.plain.fitted) if case.rule == "incidence" else case.plain.total()
    assert case.fit.log_likelihood == pytest.approx(expected, abs=0.05 if case.is_random else 1e-8)


@everywhere
def test_derivatives(case):
    assert derivatives_match(case.spec, case.values, Draws(32 if case.is_random else 1))


@pytest.mark.parametrize("case", [own for own in EVERY if TASTES[own[1]][1]], ids="-".join, indirect=True)
def test_a_deviation_of_zero_gives_the_model_without_random_tastes(case, cases):
    deviations = {name: 0.0 for name in case.values if "sd(" in name}
    collapsed = cpc.estimate(case.spec, at=case.values | deviations)
    simpler = cases(case.rule, "fixed" if case.count == 1 else "segments", case.state)
    assert simpler.values == {name: value for name, value in case.values.items() if name not in deviations}
    assert collapsed.log_likelihood == pytest.approx(simpler.fit.log_likelihood, abs=2e-3)


@pytest.mark.parametrize("case", EVERY[:-4], ids="-".join, indirect=True)
def test_forecasts_prices_elasticities_and_simulation(case):
    def later(edit=lambda row: row):
        if case.state == "experience":
            return case.plain.edited(lambda rows: [*map(edit, rows)])
        return case.plain.later(edit)

    def repriced(price):
        return later(lambda row: row | {"price": price(row)} if row["product"] == "C1" else row)

    units, cells = case.plain.units(later()), cpc.predict(case.fit, holdout=True).shares.filter(period="later")
    held_out = case.plain.units([o for o in later() if o["person"] % 4 == 0])
    assert total_units(cells.filter(people="holdout")) == pytest.approx(held_out, **case.close)
    best = cpc.optimize_price(case.fit)
    profit = case.plain.profit(
        repriced(lambda _: best.prices["price"][0]), lambda r: (r["price"] - 0.4) * (r["brand"] == "C")
    )
    assert best.profit == pytest.approx(profit, **case.close)
    own = cpc.elasticities(case.fit).elasticities.filter(product="C1", price_of="C1")["elasticity"][0]
    dearer = case.plain.units(repriced(lambda row: row["price"] * (1 + 1e-6)))
    assert own == pytest.approx((dearer["C1"] / units["C1"] - 1) / 1e-6, rel=1e-2 if case.is_random else 1e-5)
    # Each person's first simulated occasion starts from their real history, so its mean is the forecast.
    first = cpc.simulate(case.fit, period="later", replications=400).weeks.filter(time=9, kind="product", product="C1")
    week = [o for o in later() if o["week"] == 9]
    assert first["units"][0] == pytest.approx(case.plain.units(week)["C1"], abs=0.35)


@pytest.mark.parametrize("case", EVERY[-4:], ids="-".join, indirect=True)
def test_the_same_under_incidence(case):
    def units(price):
        return case.plain.units(
            case.plain.later(edit=lambda row: row | {"price": price(row)} if row["product"] == "Brisk small" else row)
        )

    close, before = {"rel": 1e-2 if case.is_random else 1e-5}, units(lambda row: row["price"])
    pricing = "pricing={products: product = 'Brisk small', cost: 2, prices: {from: 3, to: 4, step: 1}}"
    curve = cpc.optimize_price(case.fit, case.project.spec(*case.keys, pricing)).curve
    assert curve["profit"][0] == pytest.approx(units(lambda _: 3)["Brisk small"], **close)
    own = cpc.elasticities(case.fit).elasticities.filter(product="Brisk small", price_of="Brisk small")["elasticity"][0]
    dearer = units(lambda row: row["price"] * (1 + 1e-6))
    assert own == pytest.approx((dearer["Brisk small"] / before["Brisk small"] - 1) / 1e-6, rel=1e-2)
    later = list(next(iter(case.spec.datasets.values())).periods)[-1]
    simulated = cpc.simulate(case.fit, period=later, replications=40).weeks.filter(kind="category")
    assert simulated["units"].sum() == pytest.approx(sum(before.values()), rel=0.3)


def total_units(shares):
    return {name: own["predicted_units"].sum() for (name,), own in shares.group_by("product")}


def test_the_probit_alone_refuses_random_tastes(untouched):
    assert mentions(refusal(untouched.spec, "choice={probit: {attributes: [brand]}}"), "random", "probit")


def test_a_segments_mean_coefficient_is_over_its_own_people(untouched):
    values = toy.IN_SEGMENTS | {f"segment({s}, {name})": 0.2 * s for s in (1, 2) for name in ("price", "sd(price)")}
    fit = untouched.at_truth(*toy.SEGMENTS, "random={price: negative_lognormal}", values=values)
    model = plain.Segmented(untouched.tables, values)
    incomes = np.array([own[0]["income"] for own in plain.by_person(plain.fitted(model.shop)).values()])
    sizes = np.exp(0.4 + 0.3 * (incomes - model.origin) + 0.4**2 / 2)
    expected = -np.average(sizes, weights=[model.prior_at(income)[1] for income in incomes])
    assert fit.summary.derived["segment(2, mean(price))"].estimate == pytest.approx(expected)


@pytest.mark.parametrize("case", [("incidence", "fixed", "inventory")], indirect=True)
def test_a_random_readiness_to_buy_is_reported_for_each_person(case):
    fit = case.project.at_truth(*case.keys, "random=[buy(constant)]", values=case.values | {"sd(buy(constant))": 0.5})
    assert fit.people["buy(constant)"].std() > 0.05
    assert fit.people["buy(constant)"].mean() == pytest.approx(case.values["buy(constant)"], abs=0.5)
