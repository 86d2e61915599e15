"""The toy model in plain loops and quadrature. It shares no code with cpc, which must match it."""

import itertools
import math

import numpy as np

from tests.support.toy import columns_of

NAMES = list(columns_of(dict.fromkeys(("brand", "large", "price", "loyal"), 0)))
RANDOM = ["brand[B]", "price"]


def shop_occasions(tables):
    """Every trip in order, with its rows; the outside good is last."""
    products = {row["product"]: row for row in tables["products"].to_dicts()}
    shelf, occasions = tables["shelf"].to_dicts(), []
    for person in tables["households"].to_dicts():
        last = {person["prior"]}
        lines = [line for line in tables["purchases"].to_dicts() if line["household"] == person["household"]]
        for _, group in itertools.groupby(sorted(lines, key=lambda line: line["trip"]), key=lambda line: line["trip"]):
            group = list(group)
            units, visit = {line["product"]: line["units"] for line in group}, group[0]
            rows = [
                products[r["product"]] | r for r in shelf if (r["store"], r["week"]) == (visit["store"], visit["week"])
            ]
            rows = [row | {"loyal": row["brand"] in last} for row in rows]
            occasions.append(
                {"person": person["household"], "income": person["income"], "rows": rows, "units": units, "last": last}
                | {k: visit[k] for k in ("trip", "week", "store")}
            )
            last = {products[name]["brand"] for name in units if name != "other"} or last
    return occasions


def survey_occasions(tables):
    people, occasions = {row["respondent"]: row for row in tables["respondents"].to_dicts()}, []
    for (respondent, _), task in tables["survey"].group_by("respondent", "task", maintain_order=True):
        person = people[respondent]
        rows = [row | {"product": row["profile"], "loyal": row["brand"] == person["prior"]} for row in task.to_dicts()]
        units = {row["product"]: 1 for row in rows if row["choice"]} or {"other": 1}
        occasions.append({"person": respondent, "income": person["income"], "rows": rows, "units": units})
    return occasions


def fitted(occasions):
    return [o for o in occasions if 2 <= o["week"] <= 8 and o["person"] % 4]


def by_person(occasions):
    return {person: list(group) for person, group in itertools.groupby(occasions, key=lambda o: o["person"])}


def labels(occasion):
    return [row["product"] for row in occasion["rows"]] + ["other"]


class Model:
    def __init__(self, tables, values, lognormal_price=False):
        self.shop, self.survey = shop_occasions(tables), survey_occasions(tables)
        self.values, self.lognormal_price = values, lognormal_price
        self.origin = np.mean([group[0]["income"] for group in by_person(fitted(self.shop)).values()])
        nodes, weights = np.polynomial.hermite_e.hermegauss(41)
        self.nodes = np.array(list(itertools.product(nodes, nodes)))
        self.prior = np.outer(weights, weights).ravel() / (2 * math.pi)

    def prior_at(self, income):
        return self.prior

    def remembering(self, smoothing, start="equal", then=lambda loyalty, row: loyalty):
        """With brand loyalty in the shop's `loyal`, in place of the last brand."""
        for own in by_person(self.shop).values():
            loyalty, first = dict.fromkeys("ABC", 1 / 3), start == "first"
            for occasion in own:
                occasion["loyalty"] = loyalty
                occasion["rows"] = [row | {"loyal": then(loyalty[row["brand"]], row)} for row in occasion["rows"]]
                inside = {name: units for name, units in occasion["units"].items() if name != "other"}
                if not inside:
                    continue
                share = {b: sum(n for name, n in inside.items() if name[0] == b) / sum(inside.values()) for b in "ABC"}
                if first:
                    loyalty = {b: smoothing * s + (1 - smoothing) * (1 - s) / 2 for b, s in share.items()}
                else:
                    loyalty = {b: smoothing * loyalty[b] + (1 - smoothing) * s for b, s in share.items()}
                first = False
        return self

    def coefficients(self, dataset, income, u=None):
        """A row for each quadrature node."""
        v, u = self.values, self.nodes if u is None else u
        beta = np.tile([v[name] + v.get(f"shift({dataset}, {name})", 0.0) for name in NAMES], (len(u), 1))
        rho, price = v.get("corr(brand[B], price)", 0.0), NAMES.index("price")
        beta[:, NAMES.index("brand[B]")] += v.get("sd(brand[B])", 0.0) * u[:, 0]
        beta[:, price] += v.get("sd(price)", 0.0) * (rho * u[:, 0] + math.sqrt(1 - rho**2) * u[:, 1])
        beta[:, price] += v.get("price:income", 0.0) * (income - self.origin)
        if self.lognormal_price:
            beta[:, price] = -np.exp(beta[:, price])
        return v.get(f"scale({dataset})", 1.0) * beta

    def log_probabilities(self, occasion, beta):
        design = np.array([list(columns_of(row).values()) for row in occasion["rows"]] + [[0.0] * len(NAMES)])
        utility = beta @ design.T
        return utility - np.logaddexp.reduce(utility, axis=1, keepdims=True)

    def given(self, occasions, beta):
        """The log-likelihood of some occasions at each row of beta."""
        total = np.zeros(len(beta))
        for occasion in occasions:
            total += self.log_probabilities(occasion, beta) @ [
                occasion["units"].get(name, 0) for name in labels(occasion)
            ]
        return total

    def log_likelihood(self, dataset, occasions):
        people = by_person(occasions).values()
        values = ((self.given(own, self.coefficients(dataset, own[0]["income"])), own[0]["income"]) for own in people)
        return sum(np.logaddexp.reduce(value + np.log(self.prior_at(income))) for value, income in values)

    def total(self):
        return self.log_likelihood("survey", self.survey) + self.log_likelihood("shop", fitted(self.shop))

    def history(self, person):
        return [o for o in self.shop if o["person"] == person and 2 <= o["week"] <= 8]

    def posterior(self, person, income):
        beta = self.coefficients("shop", income)
        weights = self.prior_at(income) * np.exp(self.given(self.history(person), beta))
        return beta, weights / weights.sum()

    def forecasts(self, occasions, population=False):
        """Each occasion's probabilities by product."""
        result = []
        for person, own in by_person(occasions).items():
            beta, weights = self.posterior(person, own[0]["income"])
            weights = self.prior_at(own[0]["income"]) if population else weights
            result += [
                dict(zip(labels(o), weights @ np.exp(self.log_probabilities(o, beta)), strict=True)) for o in own
            ]
        return result

    def later(self, edit=lambda row: row):
        """The later period's occasions, with each shelf row edited, or dropped where the edit gives None."""
        occasions = [o for o in self.shop if o["week"] > 8]
        return [o | {"rows": [new for row in o["rows"] if (new := edit(row))]} for o in occasions]

    def units(self, occasions):
        totals = {}
        for occasion, forecast in zip(occasions, self.forecasts(occasions), strict=True):
            for name, probability in forecast.items():
                totals[name] = totals.get(name, 0.0) + probability * sum(occasion["units"].values())
        return totals

    def profit(self, occasions, margin):
        """`margin(row)` is the profit on a unit."""
        return sum(
            sum(occasion["units"].values()) * forecast[row["product"]] * margin(row)
            for occasion, forecast in zip(occasions, self.forecasts(occasions), strict=True)
            for row in occasion["rows"]
        )


class Segmented(Model):
    """A row of coefficients for each segment, in place of the quadrature nodes."""

    @property
    def segments(self):
        return range(1, 1 + max(1, sum(name.startswith("share(") for name in self.values)))

    def own(self, segment, name):
        return self.values.get(f"segment({segment}, {name})", self.values.get(name))

    def prior_at(self, income):
        v, z = self.values, income - self.origin
        odds = [v.get(f"share({s})", 1) * math.exp(v.get(f"membership({s}, income)", 0) * z) for s in self.segments]
        return np.array(odds) / sum(odds)

    def coefficients(self, dataset, income):
        v = self.values
        beta = np.array([[self.own(s, n) + v.get(f"shift({dataset}, {n})", 0) for n in NAMES] for s in self.segments])
        beta[:, NAMES.index("price")] += v.get("price:income", 0.0) * (income - self.origin)
        return v.get(f"scale({dataset})", 1.0) * beta


def obeys(prices, visits, limits):
    """Whether prices by store keep every (gap, share) limit, given each visit's (person, store)."""
    visited = {}
    for person, store in visits:
        visited.setdefault(person, set()).add(store)
    for store, price in prices.items():
        shoppers = [stores for stores in visited.values() if store in stores and len(stores) > 1]
        for gap, share in limits:
            exposed = sum(any(abs(prices[other] - price) > gap + 1e-9 for other in stores) for stores in shoppers)
            if exposed > share * len(shoppers) + 1e-9:
                return False
    return True
