"""A simulated launch of a retailer's own Greek yogurt: a conjoint survey and a loyalty-card panel.

It shares no code with the estimator, so recovering its parameters is a real test.
"""

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints
from cpc.examples import truth

RESPONDENTS, FITTED_HOUSEHOLDS, HOUSEHOLDS, STORES = 500, 500, 1_200, 24
_TASKS, _PROFILES = 12, 4
_STORES_IN_A_ZONE = 6
_RESPONDENT_WEEKS = 13
_FIRST_RESPONDENT = 9_000_001


def simulate_launch(seed: int = 1, size: float = 1.0, stores: int | None = None) -> dict[str, pl.DataFrame]:
    """The sample's tables by name. `size` multiplies the people, and the stores unless they are given."""
    rng = np.random.default_rng(seed)
    stores = stores or max(2, round(STORES * size))
    catalogue = truth.products()
    prices, other_prices, on_shelf = _shelves(catalogue, stores, rng)
    households = _people("household", 1, round(HOUSEHOLDS * size), share_of_users=0.55, rng=rng)
    respondents = _people("respondent", _FIRST_RESPONDENT, round(RESPONDENTS * size), share_of_users=0.9, rng=rng)
    origin = households.head(round(FITTED_HOUSEHOLDS * size)).select(truth.COVARIATES).to_numpy().mean(axis=0)

    def tastes(dataset: str, people: pl.DataFrame) -> Floats:
        return truth.draw_tastes(dataset, people.select(truth.COVARIATES).to_numpy() - origin, rng)

    def purchases(dataset: str, people: pl.DataFrame, weeks: int, visit_rate: float) -> pl.DataFrame:
        net_prices = np.where(on_shelf, prices - other_prices[:, :, None], np.nan)[:, :weeks]
        return _purchases(people, tastes(dataset, people), catalogue, net_prices, visit_rate, rng)

    store, week, product = np.nonzero(on_shelf)
    shelf = {"store": store + 1, "week": week + 1, "product": catalogue["product"][product]}
    return {
        "conjoint": _conjoint(respondents, tastes("survey", respondents), rng),
        "respondents": respondents,
        "respondent_purchases": purchases("buyers", respondents, _RESPONDENT_WEEKS, visit_rate=0.7),
        "purchases": purchases("market", households, truth.LAST_WEEK, visit_rate=0.45),
        "households": households,
        "shelf": pl.DataFrame(shelf | {"price": prices[on_shelf], "other_price": other_prices[store, week]}),
        "products": catalogue.drop("usual_price"),
        "stores": pl.DataFrame({"store": np.arange(stores) + 1, "zone": np.arange(stores) // _STORES_IN_A_ZONE + 1}),
    }


def _people(id_column: str, first_id: int, count: int, share_of_users: float, rng: np.random.Generator) -> pl.DataFrame:
    """Respondents use Greek yogurt more often than the chain's shoppers do, as in a real survey."""
    user = rng.random(count) < share_of_users
    frequency = user * (1 + rng.poisson(3.0, count))
    earlier_brand = rng.choice(truth.BRANDS[:-1], count, p=[0.15, 0.08, 0.5, 0.12, 0.15])
    return pl.DataFrame(
        {
            id_column: first_id + np.arange(count),
            "log_recency": np.where(user, np.abs(rng.normal(1.3, 0.7, count)), rng.normal(3.9, 0.2, count)).round(2),
            "spend": (frequency * rng.gamma(2.0, 0.2, count)).round(2),
            "log_frequency": np.log1p(frequency).round(2),
            "low_income": (rng.random(count) < 0.4).astype(int),
            "small_family": (rng.random(count) < 0.55).astype(int),
            "prior_brand": pl.Series(earlier_brand).set(pl.Series(~user), None),
        }
    )


def _shelves(catalogue: pl.DataFrame, stores: int, rng: np.random.Generator) -> tuple[Floats, Floats, Bools]:
    """Prices (stores, weeks, products), the outside good's price (stores, weeks), and what is in stock."""
    brand = _brand_codes(catalogue["brand"])
    zone_level = rng.uniform(-0.05, 0.2, stores // _STORES_IN_A_ZONE + 1).repeat(_STORES_IN_A_ZONE)[:stores]
    level = 1 + zone_level + rng.normal(0, 0.03, stores)
    by_brand = (stores, truth.LAST_WEEK, len(truth.BRANDS))
    discount = (rng.random(by_brand) < 0.25) * rng.choice([0.1, 0.2, 0.3], by_brand)
    prices = (catalogue["usual_price"].to_numpy() * level[:, None, None] * (1 - discount[:, :, brand])).round(2)
    other_prices = (0.55 * level[:, None] * (1 - 0.2 * (rng.random(by_brand[:2]) < 0.2))).round(2)
    week, names = np.arange(1, truth.LAST_WEEK + 1)[:, None], catalogue["brand"].to_numpy()
    absent = ((names == truth.LEAVING) & (week > truth.LAST_FITTED_WEEK)) | (
        (names == truth.ARRIVING) & (week < truth.LAUNCH_WEEK)
    )
    return prices, other_prices, ~absent & (rng.random(prices.shape) > 0.03)


def _conjoint(respondents: pl.DataFrame, tastes: Floats, rng: np.random.Generator) -> pl.DataFrame:
    count = respondents.height * _TASKS * _PROFILES
    person = np.arange(count) // (_TASKS * _PROFILES)
    profiles = pl.DataFrame(
        {
            "respondent": respondents["respondent"][person],
            "task": np.arange(count) // _PROFILES % _TASKS + 1,
            "profile": np.arange(count) % _PROFILES + 1,
            "brand": rng.choice([brand for brand in truth.BRANDS if brand != truth.LEAVING], count),
            **{name: rng.integers(0, 2, count) for name in ("zero_fat", "fruit")},
            "milk": rng.choice(["standard", "natural", "organic"], count),
            **{name: rng.integers(0, 2, count) for name in ("probiotic", "vitamins", "omega3", "fiber")},
            "cup": rng.choice(["plain", "split", "topped", "mix_in"], count),
            "price": rng.choice([0.69, 0.89, 1.09, 1.39, 1.69], count),
        }
    )
    bought_before = _brand_codes(profiles["brand"]) == _brand_codes(respondents["prior_brand"])[person]
    design = np.column_stack([truth.attribute_columns(profiles), profiles["price"], bought_before])
    utility = np.pad((design * tastes[person]).sum(axis=1).reshape(-1, _PROFILES), ((0, 0), (0, 1)))
    answer = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    return profiles.with_columns(chosen=(answer[:, None] == np.arange(_PROFILES)).ravel().astype(int))


def _purchases(
    people: pl.DataFrame,
    tastes: Floats,
    catalogue: pl.DataFrame,
    net_prices: Floats,
    visit_rate: float,
    rng: np.random.Generator,
) -> pl.DataFrame:
    """`net_prices` is (stores, weeks, products), NaN off the shelf."""
    (stores, weeks, _), count = net_prices.shape, people.height
    brand, names = _brand_codes(catalogue["brand"]), pl.Series([*catalogue["product"], truth.OUTSIDE])
    lasting = tastes[:, :-2] @ truth.attribute_columns(catalogue).T
    last = _brand_codes(people["prior_brand"])[:, None] == brand
    home = rng.integers(0, stores, count)
    second = np.where(rng.random(count) < 0.3, np.clip(home + rng.choice([-2, -1, 1, 2], count), 0, stores - 1), home)
    rate, appetite = rng.beta(4, 4 / visit_rate - 4, count), rng.gamma(3.0, 1.2, count)
    trips, lines = np.zeros(count, int), []
    for week in range(weeks):
        who = np.flatnonzero(rng.random(count) < rate)
        store = np.where(rng.random(len(who)) < 0.3, second[who], home[who])
        utility = lasting[who] + tastes[who, -2:-1] * net_prices[store, week] + tastes[who, -1:] * last[who]
        utility = np.pad(np.nan_to_num(utility, nan=-np.inf), ((0, 0), (0, 1)))
        odds = np.exp(utility - utility.max(axis=1, keepdims=True))
        units = rng.multinomial(1 + rng.poisson(appetite[who]), odds / odds.sum(axis=1, keepdims=True))
        bought_brand = (units[:, :-1] > 0) @ (brand[:, None] == brand)
        last[who] = np.where(bought_brand.any(axis=1, keepdims=True), bought_brand, last[who])
        trips[who] += 1
        visit, product = np.nonzero(units)
        line = {people.columns[0]: people[:, 0][who[visit]], "trip": trips[who[visit]], "week": week + 1}
        lines.append(
            pl.DataFrame(line | {"store": store[visit] + 1, "product": names[product], "units": units[visit, product]})
        )
    return pl.concat(lines).sort(people.columns[0], "trip", maintain_order=True)


def _brand_codes(brands: pl.Series) -> Ints:
    return brands.replace_strict(truth.BRANDS, range(len(truth.BRANDS)), default=-1).to_numpy()
