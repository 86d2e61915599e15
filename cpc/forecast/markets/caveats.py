"""What a market assumes, and where it leaves the evidence."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpc.data.casts import as_labels
from cpc.data.columns import INSIDE, LABEL, LIKE
from cpc.data.variables import dependencies_of
from cpc.errors import listing
from cpc.forecast.caveats import Doubt
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.forecast.markets.staging import DEFAULT_SIZE
from cpc.forecast.support import unlent_variables, unseen_amounts, unseen_prices
from cpc.model.utility.price.levels import LevelWeight
from cpc.model.utility.terms import INSIDE_TERM
from cpc.spec.datasets import ESTIMATION, Last

_LARGE = 0.5
"""The share of the widest range of part-worths beyond which constants are large."""
_OF_THE_SAMPLE = (
    *("layout", "columns", "varying", "where", "outside", "holdout", "levels"),
    *("none", "skipped", "dual_response", "task_weight", "rules", "infer"),
)


def market_notes(forecaster: MarketForecaster) -> Iterator[str]:
    """Say whose scale and people a market has, and what was taken as given."""
    market, spec, dataset = forecaster.market, forecaster.fit.spec, forecaster.target
    yield from (*dataset.notes, *market.known.notes)
    if len(spec.fitted) > 1 and market.source in spec.fitted:
        yield f"The market has the scale, the shifts and the people of '{market.source}'."
    if forecaster.spec.markets[market.name].size is None:
        yield f"The market has no `size`, so units and profits are for {DEFAULT_SIZE:,.0f} choices."
    if forecaster.constants:
        yield "Intervals take the known shares as exact."
    if lacking := [term.name for term in forecaster.model.utility.listed if not term.occurs_in(dataset)]:
        yield f"Neither the market nor '{market.source}' has {listing(lacking)}, which is therefore zero."
    if forecaster.model.rule.incidence:
        yield "A market is the choice of a product, given a purchase. It leaves out when and how much people buy."
    if any(isinstance(variable, LevelWeight) for variable in dataset.variables):
        yield "The price was fitted in levels. Between two of them, its part-worth is interpolated on a straight line."
    own = market.sample.evidence.datasets[market.source]
    if shared := [name for name in own.people if name in dataset.shelves.columns]:
        yield f"The market gives {listing(map(repr, shared))}, in place of each shopper's own value in the data."


def market_warnings(forecaster: MarketForecaster) -> Iterator[str]:
    """Warn of products beyond the evidence, of constants that do the model's work, and of history that is left out."""
    market, spec, dataset = forecaster.market, forecaster.fit.spec, forecaster.target
    rows = dataset.shelves.filter(INSIDE)
    yield from market.known.warnings
    yield from _edited_since(forecaster)
    if len(spec.fitted) > 1 and market.source not in spec.fitted:
        yield (
            f"'{market.source}' is not fitted, so the market has the scale of '{spec.reference_name}' and no shifts. "
            f"To use another's, name it in `markets.{market.name}.dataset`."
        )
    if dataset.roles["price"] and dataset.depends_on(forecaster.model.utility.columns, "price"):
        yield from unseen_prices(forecaster.sample, rows, "The market's price")
    yield from unseen_amounts(forecaster.sample, rows.drop(dataset.aliases("price"), strict=False))
    yield from _unseen_words(forecaster, rows)
    yield from _outside_the_nests(forecaster, rows)
    yield from unlent_variables(forecaster.model.utility, dataset, rows)
    yield from _of_history(forecaster)
    yield from _large_constants(forecaster)


def _edited_since(forecaster: MarketForecaster) -> Iterator[str]:
    """Without the data, nothing else could show that the spec now asks for another estimation sample."""
    for name in () if forecaster.with_data else forecaster.fit.spec.fitted:
        then, now = forecaster.fit.spec.datasets[name], forecaster.spec.datasets[name]
        keys = [key for key in _OF_THE_SAMPLE if getattr(then, key) != getattr(now, key)]
        if keys := keys + ["periods"] * (then.periods.get(ESTIMATION) != now.periods.get(ESTIMATION)):
            yield (
                f"The spec of '{name}' has changed since the fit ({listing(f'`{key}`' for key in keys)}), but a market "
                "uses the stored fit as it is. For the change to count, run `cpc estimate` again."
            )


def _unseen_words(forecaster: MarketForecaster, rows: pl.DataFrame) -> Iterator[str]:
    """A level without a coefficient is refused, but a variable would read a misspelt word as just another."""
    dataset, utility = forecaster.target, forecaster.model.utility
    steps = dependencies_of(utility.columns, dataset.variables).steps
    read = {name for step in steps for name in step.inputs} - dataset.aliases("product") - utility.levels.keys()
    for name, words in forecaster.sample.seen.words.items():
        if name in read and name in rows.columns and (new := set(as_labels(rows[name]).drop_nulls()) - set(words)):
            yield (
                f"'{name}' is {listing(map(repr, sorted(new)), 3)} in the market, but never in the data, which have "
                f"{listing(words, 6)}. Check the spelling, and what `variables` makes of it."
            )


def _outside_the_nests(forecaster: MarketForecaster, rows: pl.DataFrame) -> Iterator[str]:
    nested = [name for nest in (forecaster.spec.rule.nested or {}).values() for name in nest]
    if nested and len(alone := rows.filter(~pl.col(LABEL).is_in(nested), ~pl.col(LIKE).is_in(nested))[LABEL]):
        yield (
            f"No nest has {listing(alone, 4)}, so each stands alone. To put a product in a nest, name one of that "
            "nest's products in a column `like`."
        )


def _of_history(forecaster: MarketForecaster) -> Iterator[str]:
    spec, source = forecaster.fit.spec, forecaster.market.source
    used = {step.name for step in dependencies_of(forecaster.model.utility.columns, forecaster.target.variables).steps}
    rules = {name: rule for _, name, rule in spec.variables_of(source) if name in used and not isinstance(rule, str)}
    states = [
        f"'{name}' is as at their first purchase"
        + (f", from '{rule.initial}'" if isinstance(rule, Last) and rule.initial else "")
        for name, rule in rules.items()
    ]
    if states := [*states, *["they have no experience of any product"] * spec.has_experience(source)]:
        yield (
            f"The market's shoppers choose once, with none of their purchases behind them: {listing(states)}. Loyal "
            "buyers, and the repeat purchases that a price brings, are left out. For those, use the shelves of "
            f"'{source}' with `pricing.history: simulated`."
        )


def _large_constants(forecaster: MarketForecaster) -> Iterator[str]:
    if not forecaster.constants:
        return
    attribute, reach = _largest_range(forecaster)
    names, constants = list(forecaster.constants), np.array(list(forecaster.constants.values()))
    if np.ptp(constants) > _LARGE * reach:
        text = (
            f"The constants are large: those of '{names[constants.argmax()]}' and '{names[constants.argmin()]}' differ "
            f"by {np.ptp(constants):.2f}, against {reach:.2f} for the widest range of part-worths, that of "
            f"{attribute}. The model misses much of what sells these products, and a new one gets none of that. Check "
            "the products' attributes, their availability and the known shares."
        )
        yield Doubt.of("the constants outweigh every attribute", text) if np.ptp(constants) > reach else text
    had_outside = forecaster.market.sample.evidence.datasets[forecaster.market.source].outside
    if had_outside and abs(constants.mean()) > _LARGE * reach:
        yield (
            f"The constants are large: their mean is {constants.mean():.2f}, against {reach:.2f} for the widest range "
            f"of part-worths, so far {'fewer' if constants.mean() < 0 else 'more'} people buy than the model expects. "
            "A new product without `like` has no constant, and its share will be far too "
            f"{'high' if constants.mean() < 0 else 'low'}."
        )


def _largest_range(forecaster: MarketForecaster) -> tuple[str, float]:
    """The term whose mean part-worths differ most between the products that were fitted, and by how much."""
    shoppers, utility, seen = forecaster.shoppers, forecaster.fit.model.utility, forecaster.sample.seen
    weights = forecaster.target.demand_weight[shoppers.person_start[:-1]]
    means, ranges = weights @ shoppers.tastes.mean() / weights.sum(), {}
    for term in (term for term in utility.listed if term.name != INSIDE_TERM):
        own = means[utility.spans[term.name]]
        if any(factor.levels is not None for factor in term.factors):
            ranges[term.name] = float(np.ptp([0.0, *own]))
        else:
            typical = forecaster.fit.encoding.column_ranges[utility.spans[term.name].start]
            ranges[term.name] = abs(own[0]) * (
                np.ptp(seen.amounts[term.name]) if term.name in seen.amounts else typical
            )
    return max(ranges.items(), key=lambda pair: pair[1], default=("any term", 0.0))
