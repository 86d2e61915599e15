"""Everything that the page's script knows of a market, as one JSON document."""

from collections.abc import Iterator
from math import floor, log10
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_labels, as_numbers
from cpc.data.columns import INSIDE, LABEL, LIKE
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.forecast.markets.terms import ABSENT
from cpc.model.rules.columns import NestNumbers
from cpc.model.rules.incidence.rule import IncidenceRule
from cpc.model.rules.logit import Logit
from cpc.model.rules.nested import NestedRule
from cpc.report.what_if.accounts import Accounts
from cpc.report.what_if.controls import Controls, reader_of_names, reserved_names
from cpc.report.what_if.followers import as_formulas
from cpc.report.what_if.formulas import BeyondThePageError, Translator, listed
from cpc.report.what_if.tastes import tastes_for_page, traits_of
from cpc.report.what_if.terms import page_terms


def page_data(forecaster: MarketForecaster) -> dict[str, Any]:
    """Return the document, or raise a `BeyondThePageError` that names what the page cannot compute."""
    dataset, utility, rule = forecaster.target, forecaster.model.utility, forecaster.model.rule
    if type(rule) not in (Logit, NestedRule, IncidenceRule):  # A market has no trips, so the last is a logit.
        raise BeyondThePageError(f"the choice rule '{rule.name}'. It knows the logit and the nested logit")
    controls, followers = Controls.of(forecaster), forecaster.sample.price_columns(dataset.name).followers
    variables = [*as_formulas(followers, dataset), *dataset.variables]
    translator = Translator(variables, dataset.aliases("price"), controls.menus, dataset.people)
    terms, accounts = page_terms(utility, dataset, translator), Accounts.of(forecaster, translator)
    steps, places = listed((term.step for term in terms), traits_of(terms))
    cost_steps, cost_places = listed(filter(None, accounts.costs))
    if reader := reader_of_names(forecaster):
        forecaster.warn(f"Products cannot be added on this page, because '{reader}' is made from a product's name.")

    shelf, availability = dataset.shelves, forecaster.spec.markets[dataset.name].availability
    count, prices = int(shelf[INSIDE].sum()), _prices(forecaster)
    origins = [*range(count), *range(2 * count + 1, controls.origins.height)]
    levels = [[*own] for own in zip(origins, *(own.places(shelf) for own in controls.attributes), strict=True)]
    found, shares = as_numbers(shelf[availability]).to_list() if availability else [1] * count, _shares(forecaster)
    products = [
        {"name": shelf[LABEL][k], "price": prices[k], "levels": levels[k], "availability": found[k], "share": shares[k]}
        | {"yours": bool(accounts.yours[k]), "costStep": cost and cost_places[cost]}
        for k, cost in enumerate(accounts.costs)
    ]
    barred = forecaster.shoppers.tastes.coefficients[0, utility.spans[ABSENT].start, 0] if availability else 0
    return {
        "market": dataset.name,
        "size": forecaster.market.size,
        "products": products,
        "outside": {"name": dataset.outside, "price": None, "levels": levels[-1]} if dataset.outside else None,
        "attributes": [attribute.for_page() for attribute in controls.attributes],
        "columns": {"availability": availability, "cost": accounts.cost_column},
        "adding": {"allowed": not reader, "needsLike": controls.needs_like, "reserved": reserved_names(forecaster)},
        "priceStep": _price_step(prices),
        "seen": [*_prices_seen(forecaster, controls)],
        "nests": _nests(forecaster, controls.origins),
        "barred": float(barred),
        "steps": steps,
        "costSteps": cost_steps,
        "terms": [{"name": term.name, "step": places[term.step]} for term in terms],
        "tastes": tastes_for_page(forecaster, translator, terms),
    }


def _prices(forecaster: MarketForecaster) -> Floats:
    dataset = forecaster.target
    rows = dataset.shelves.filter(INSIDE)
    for name in rows.filter(as_numbers(rows["price"]).is_null())[LABEL]:
        raise BeyondThePageError(f"revenue for '{name}', which has no price")
    return as_numbers(rows["price"]).to_numpy()


def _shares(forecaster: MarketForecaster) -> Floats:
    """Each shelf row's share as `predict` has it, against which the page checks itself when it opens."""
    dataset, shoppers = forecaster.target, forecaster.shoppers
    choice_sets = dataset.choice_sets(shoppers.occasions)
    units = shoppers.purchases(forecaster.model.utility.encode(choice_sets, with_units=False))
    return np.bincount(choice_sets.shelf_rows, units * choice_sets.demand_weight) / forecaster.market.size


def _price_step(prices: Floats) -> float:
    """A power of ten, of which the usual price is some hundreds, or less if the prices have finer digits."""
    power = floor(log10(np.abs(prices).max() or 1)) - 2
    return next(
        10.0**k for k in (power, power - 1, power - 2) if k == power - 2 or np.allclose(prices.round(-k), prices)
    )


def _nests(forecaster: MarketForecaster, origins: pl.DataFrame) -> list[int]:
    columns = forecaster.model.utility.rule_columns
    nests = columns.nests if isinstance(columns, NestNumbers) else {}
    numbers = {name: number for number, names in enumerate(nests.values(), 1) for name in names}
    return [numbers.get(name) or numbers.get(like, 0) for name, like in origins.select(LABEL, LIKE).iter_rows()]


def _prices_seen(forecaster: MarketForecaster, controls: Controls) -> Iterator[dict[str, Any]]:
    """For each fitted dataset, the range of prices overall, of each origin, and at each setting of the menus."""
    for seen in forecaster.sample.seen.prices:
        by_level = [
            {"menu": k, "ranges": [seen.by_level[column.name].get(label) for label in as_labels(column)]}
            for k, menu in enumerate(controls.menus)
            for column in menu
            if column.name in seen.by_level
        ]
        own = [seen.by_product.get(name) for name in controls.origins[LABEL]]
        yield {"overall": seen.overall, "byOrigin": own, "byLevel": by_level}
