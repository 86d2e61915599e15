"""The detergent example's model of when and what to buy, in plain loops. It shares no code with cpc."""

import itertools
import math
import statistics
from functools import cache

import numpy as np

BRANDS = ("Own Label", "Aster", "Brisk", "Clearwell")
FIRST, LAST, WINDOW, LOW, HIGH = 21, 64, 35, -1, 6


def clipped(stock):
    return min(max(stock, LOW), HIGH)


def logistic(z):
    return 1 / (1 + math.exp(-z))


class Shopping:
    def __init__(self, tables, values, rates=True):
        self.values, self.segments = values, (1, 2) if "share(1)" in values else (1,)
        self.products = {row["product"]: row for row in tables["products"].to_dicts()}
        shelves, bought = {}, {}
        for row in tables["shelf"].to_dicts():
            shelves.setdefault((row["store"], row["week"]), []).append(self.products[row["product"]] | row)
        for row in tables["purchases"].to_dicts():
            bought.setdefault((row["household"], row["trip"]), []).extend([row["product"]] * row["units"])
        self.trips = [
            trip
            | {
                "rows": shelves.get((trip["store"], trip["week"])),
                "bought": sorted(bought.get((trip["household"], trip["trip"]), [])),
            }
            for trip in tables["trips"].to_dicts()
        ]
        self.fitted = [t for t in self.trips if FIRST <= t["week"] <= LAST and t["household"] % 4]
        given = dict(tables["households"].iter_rows())
        for household, own in self.by_person(self.trips).items():
            self._follow(own, (given if rates else self._computed_rates())[household])
        self.posterior, self._odds = cache(self.posterior), {}

    @staticmethod
    def by_person(trips):
        return {person: list(own) for person, own in itertools.groupby(trips, lambda trip: trip["household"])}

    def _computed_rates(self):
        early = [trip for trip in self.trips if trip["week"] <= LAST]
        weeks = ((max(t["date"] for t in early) - min(t["date"] for t in early)).days + 1) / 7
        rates = {
            person: sum(self.products[name]["loads"] for trip in own for name in trip["bought"]) / weeks
            for person, own in self.by_person(early).items()
        }
        median = statistics.median(rate for person, rate in rates.items() if rate and person % 4)
        return {person: rate or median for person, rate in rates.items()}

    def _follow(self, own, rate):
        loyalty, a, level, stock = dict.fromkeys(BRANDS, 0.25), self.values["smoothing(brand_loyalty)"], 0.0, 0.0
        for before, trip in zip([own[0], *own], own, strict=False):
            season = 1 + 0.3 * math.cos(2 * math.pi * (trip["date"].timetuple().tm_yday - 40) / 365.25)
            trip["used"] = (trip["date"] - before["date"]).days / 7 * season
            level -= trip["used"]
            stock = max(stock, -level) if trip["week"] < FIRST else stock
            level += sum(self.products[name]["loads"] for name in trip["bought"]) / rate
        for trip in own:
            trip["stocks"] = [stock := clipped(stock - trip["used"])]
            for name in trip["bought"]:
                trip["stocks"].append(stock := clipped(stock + self.products[name]["loads"] / rate))
            trip["rate"], trip["loyalty"] = rate, loyalty
            trip["window"] = [t for t in own if 0 < (trip["date"] - t["date"]).days <= WINDOW and t["rows"]]
            if brands := [self.products[name]["brand"] for name in trip["bought"]]:
                loyalty = {b: a * loyalty[b] + (1 - a) * brands.count(b) / len(brands) for b in BRANDS}

    def own(self, segment, name):
        return self.values.get(f"segment({segment}, {name})", self.values.get(name, 0.0))

    def odds(self, trip, s):
        """Kept for each trip and its prices and promotions, as every later trip of the window asks again."""
        shelf = tuple((row["product"], row["price"], row["display"], row["feature"]) for row in trip["rows"])
        if (key := (trip["household"], trip["trip"], shelf, s)) not in self._odds:
            self._odds[key] = self._fresh_odds(trip, s)
        return self._odds[key]

    def _fresh_odds(self, trip, s):
        return {
            row["product"]: math.exp(
                self.own(s, f"brand[{row['brand']}]")
                + self.own(s, f"size[{row['size']}]")
                + self.own(s, "price_per_load") * row["price"] / row["loads"]
                + sum(self.own(s, name) * row[name] for name in ("display", "feature"))
                + self.own(s, "brand_loyalty") * trip["loyalty"][row["brand"]]
            )
            for row in trip["rows"]
        }

    def buying(self, trip, s):
        """The probability of buying, as a function of the inventory and of whether it is the first opportunity."""

        def gap(measure):
            weights = [len(t["stocks"]) for t in trip["window"]]
            return measure(trip) - statistics.fmean(map(measure, trip["window"]), weights) if weights else 0

        base = self.own(s, "buy(constant)") + self.own(s, "buy(big_trip)") * trip["big_trip"]
        base += self.own(s, "buy(attractiveness)") * gap(lambda t: math.log(sum(self.odds(t, s).values())))
        base += self.own(s, "buy(category_price)") * gap(
            lambda t: statistics.fmean([r["price"] / r["loads"] for r in t["rows"]])
        )
        slope = self.own(s, "buy(inventory)") + self.own(s, "buy(inventory:big_trip)") * trip["big_trip"]
        return lambda stock, first: logistic(base + slope * stock + first * self.own(s, "buy(first_opportunity)"))

    def outcomes(self, trip, s):
        chances = [self.buying(trip, s)(stock, k == 0) for k, stock in enumerate(trip["stocks"])]
        return np.array([*chances[:-1], 1 - chances[-1]])

    def joint(self, own, upper=1):
        """The log of each segment's share times its likelihood of one person's trips."""
        totals = []
        for s in self.segments:
            total = math.log(self.values.get(f"share({s})", 1))
            for trip in own:
                odds = self.odds(trip, s)
                total += sum(math.log(odds[name] / sum(odds.values())) for name in trip["bought"])
                total += upper * np.log(self.outcomes(trip, s)).sum()
            totals.append(total)
        return np.array(totals)

    def log_likelihood(self, trips, upper=1):
        return sum(np.logaddexp.reduce(self.joint(own, upper)) for own in self.by_person(trips).values())

    def posterior(self, person):
        joint = self.joint([t for t in self.trips if t["household"] == person and FIRST <= t["week"] <= LAST])
        return dict(zip(self.segments, np.exp(joint - np.logaddexp.reduce(joint)), strict=True))

    def later(self, holdout=True, edit=lambda row: row):
        trips = [t for t in self.trips if t["week"] > LAST and (holdout or t["household"] % 4)]
        return [trip | {"rows": [edit(row) for row in trip["rows"]]} for trip in trips]

    def hit_probability(self, trips):
        return np.concatenate(
            [sum(w * self.outcomes(t, s) for s, w in self.posterior(t["household"]).items()) for t in trips]
        ).mean()

    def naive(self, trips):
        def events(trips):
            return [(k == 0, k < len(t["bought"])) for t in trips for k in range(len(t["stocks"]))]

        known = events(self.fitted)
        return sum(math.log(known.count(e) / sum(first == e[0] for first, _ in known)) for e in events(trips))

    def _enumerated(self, trip, s):
        """The mean and mean square of the units, and each product's share of them."""
        odds, buying = self.odds(trip, s), self.buying(trip, s)
        shares = {name: value / sum(odds.values()) for name, value in odds.items()}
        packs, reaching, mean, square = {}, {0: 1.0}, 0.0, 0.0
        for row in trip["rows"]:
            packs[row["loads"]] = packs.get(row["loads"], 0) + shares[row["product"]]
        for n in range(1, 16):
            following = {}
            for loads, chance in reaching.items():
                buys = chance * buying(clipped(trip["stocks"][0] + loads / trip["rate"]), n == 1)
                mean, square = mean + buys, square + (2 * n - 1) * buys
                for pack, share in packs.items():
                    following[loads + pack] = following.get(loads + pack, 0) + buys * share
            reaching = {loads: chance for loads, chance in following.items() if chance > 1e-13}
        return np.array([mean, square]), shares

    def moments(self, trip):
        return sum(weight * self._enumerated(trip, s)[0] for s, weight in self.posterior(trip["household"]).items())

    def units(self, trips):
        totals = dict.fromkeys(self.products, 0.0)
        for trip in trips:
            for s, weight in self.posterior(trip["household"]).items():
                moments, shares = self._enumerated(trip, s)
                for name, share in shares.items():
                    totals[name] += weight * moments[0] * share
        return totals
