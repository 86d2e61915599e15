"""Scenarios: a dataset with one period's shelves edited. Products are added, then dropped, then changed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from cpc.arrays import Ints
from cpc.data.casts import as_flags, as_labels
from cpc.data.columns import INSIDE, LABEL, LIKE, MARKET, RESIDUAL, SHELF
from cpc.data.conditions import unmatched_names
from cpc.data.dataset import Dataset, arrange_shelves
from cpc.data.expressions import parse
from cpc.data.prepare.occasions import constant_within, first_rows
from cpc.data.readers.context import ROW
from cpc.errors import InputError, Key, SpecError, suggest
from cpc.estimation.sample import Sample
from cpc.forecast.caveats import design_warning, follower_notes, suspect_warnings
from cpc.forecast.support import unlent_variables, unseen_amounts, unseen_jumps, unseen_prices
from cpc.model.model import Model
from cpc.model.seen import is_design
from cpc.model.utility.price.detect import OF_A_PRICE, PriceColumns
from cpc.model.utility.price.followers import anchor_of, followed, with_followers
from cpc.spec.decisions import Addition, Change, Scenario
from cpc.spec.schema import Spec

SCENARIO_PRICE = "The scenario's price"
_FIXED_ROLES = ("product", "store", "time", "date", "person", "occasion", "choice", "units", "weight", "available")


@dataclass(frozen=True)
class Counterfactual:
    """One period of the target, as it was or under a scenario. The dataset has only that period's shelves."""

    dataset: Dataset
    period: str
    scenario: str | None
    added: tuple[str, ...]
    products: tuple[str, ...]
    """Those added or with a value changed; if there are none, those dropped."""
    shelves: Ints
    """Those that differ in any way."""
    warnings: tuple[str, ...] = ()
    """Where the shelves leave the evidence, or are no market."""
    notes: tuple[str, ...] = ()


def counterfactual(
    spec: Spec, model: Model, sample: Sample, scenario: str | None, period: str | None = None
) -> Counterfactual:
    """Edit one period's shelves as a scenario says. With no period named here or in the scenario, take the last."""
    dataset = sample.datasets[spec.target_name]
    if scenario is not None and scenario not in spec.scenarios:
        raise InputError(f"{spec.source.path} has no scenario '{scenario}'. {suggest(scenario, spec.scenarios)}")
    edits = spec.scenarios[scenario] if scenario is not None else Scenario()
    key: Key = ("scenarios", scenario) if scenario is not None else ("datasets", dataset.name, "periods")
    if edits.market and not dataset.is_market:
        raise SpecError(
            (*key, "market"),
            "a market has no weeks to follow, so this command cannot use it. Use a scenario of the dataset's shelves.",
        )
    period = MARKET if dataset.is_market else period or edits.period or list(dataset.periods)[-1]
    if period not in dataset.periods:
        raise SpecError(
            key, f"'{period}' is not a period that is fitted or forecast. {suggest(period, dataset.periods)}"
        )
    used = pl.Series(dataset.shelf_of[dataset.in_period(period)])
    if used.is_empty():
        raise SpecError(
            key, f"'{dataset.name}' has no occasion in the period '{period}'. Name another, or check its limits."
        )

    of_price = sample.price_columns(dataset.name) if scenario is not None else PriceColumns()
    filed, dataset = dataset, with_followers(dataset, of_price.followers)
    rows = dataset.shelves.filter(pl.col(INSIDE) & dataset.shelved_in(period))
    shelves = pl.concat([used, rows[SHELF]]).unique()
    outside = dataset.shelves.filter(~pl.col(INSIDE) & pl.col(SHELF).is_in(shelves.implode()))
    before = rows
    for index, addition in enumerate(edits.add):
        rows = pl.concat([rows, _new_rows(dataset, rows, addition, (*key, "add", index))], how="vertical_relaxed")
    if edits.drop is not None:
        rows = rows.filter(~matching(dataset, rows, edits.drop, (*key, "drop")))
    for index, change in enumerate(edits.set):
        rows = changed(dataset, rows, change, (*key, "set", index), rows[INSIDE])
    both = pl.concat([before, rows], how="vertical_relaxed")
    differs = ~both.is_duplicated() if scenario is not None else pl.repeat(False, both.height, eager=True)
    edited = rows[LABEL].filter(differs[before.height :])
    products = tuple((edited if len(edited) else both[LABEL].filter(differs)).unique().sort())
    touched = both[SHELF].filter(differs).unique().to_numpy()
    rows, outside = (followed(part, dataset.variables) for part in (rows, outside))
    warnings = list(_doubts(model, sample, filed, rows, rows.filter(differs[before.height :]), edits, of_price))
    warnings += unmatched_names(spec, filed, ("scenarios", scenario)) if scenario is not None else ()
    rows = pl.concat([rows, outside], how="vertical_relaxed")
    if not used.is_in(rows[SHELF].implode()).all():
        raise SpecError(
            (*key, "drop"), "leaves some occasions with nothing to choose. Drop less, or add an outside good."
        )
    added = tuple(addition.product for addition in edits.add)
    notes = follower_notes(follower for follower in of_price.followers if follower.name not in edits.columns)
    dataset = replace(filed, shelves=arrange_shelves(rows))
    return Counterfactual(dataset, period, scenario, added, products, touched, tuple(warnings), tuple(notes))


def _doubts(
    model: Model,
    sample: Sample,
    dataset: Dataset,
    rows: pl.DataFrame,
    edited: pl.DataFrame,
    edits: Scenario,
    of_price: PriceColumns,
) -> Iterator[str]:
    if is_design(
        model.utility, dataset, rows.filter(~pl.col(LABEL).is_in([addition.product for addition in edits.add]))
    ):
        yield design_warning(dataset)
    yield from unlent_variables(model.utility, dataset, rows)
    yield from unseen_amounts(sample, (edited[name] for name in sorted(edits.columns - dataset.aliases("price"))))
    for name in sorted(filter(OF_A_PRICE.search, edits.columns - dataset.aliases("price"))):
        if not (dataset.depends_on(model.utility.columns, name) or edits.columns & dataset.aliases("price")):
            yield f"The scenario sets '{name}', which the model does not read. To move the price, set `price`."
    if dataset.roles["price"] and edits.columns & dataset.aliases("price") and edited.height:
        yield from suspect_warnings(
            of_price.suspects, edits.columns, "when the scenario moves the price", "the scenario"
        )
        yield from unseen_prices(sample, edited, SCENARIO_PRICE)
        yield from unseen_jumps(sample, dataset, edited, SCENARIO_PRICE)


def matching(dataset: Dataset, rows: pl.DataFrame, text: str, key: Key) -> pl.Series:
    """The inside shelf rows that meet a condition. Meeting none is a mistake."""
    condition = parse(text, key, dataset.spellings)
    met = condition.condition(dataset.on_shelves(condition, rows))
    if (unknown := met.is_null() & rows[INSIDE]).any():
        product = rows.filter(unknown)[LABEL][0]
        raise SpecError(key, f"is unknown for '{product}', which has an empty value. Fill it in, or use coalesce.")
    met = met.fill_null(False) & rows[INSIDE]
    if not met.any():
        raise SpecError(
            key, f"no product on the shelves of that period meets `{text}`. Check the spelling and the period."
        )
    return met


def changed(dataset: Dataset, rows: pl.DataFrame, change: Change, key: Key, among: pl.Series) -> pl.DataFrame:
    """All expressions of one entry see the rows as they were before it."""
    where = among if change.where is None else among & matching(dataset, rows, change.where, (*key, "where"))
    result = rows
    for column, text in (change.model_extra or {}).items():
        expression = parse(text, (*key, column), dataset.spellings)
        values = expression.evaluate(dataset.on_shelves(expression, rows))
        result = with_values(dataset, result, column, values, where, (*key, column))
    return result


def with_values(
    dataset: Dataset, rows: pl.DataFrame, column: str, values: pl.Series, where: pl.Series, key: Key
) -> pl.DataFrame:
    """Shelf rows with one column replaced where asked, under all its names."""
    fixed = {name for role in _FIXED_ROLES if dataset.roles[role] for name in dataset.aliases(role)}
    if column in fixed:
        raise SpecError(key, f"'{column}' says which row this is, and cannot be set. Use `add` and `drop`.")
    if column not in rows.columns:
        known = [name for name in rows.columns if name not in fixed]
        cause = (
            "is computed or belongs to the people; set what it is made of"
            if column in dataset.names
            else "is no column of the shelf"
        )
        raise SpecError(key, f"'{column}' {cause}. {suggest(column, known)}")
    if rows[column].dtype == pl.String:
        values = as_labels(values).replace(dataset.spellings.get(column, {}))
    elif rows[column].dtype == pl.Boolean and not as_flags(values).has_nulls():
        values = as_flags(values)
    elif values.dtype == pl.String:
        raise SpecError(key, f"'{column}' holds numbers, but is given text. Write a number without quotes.")
    new = pl.when(where).then(values).otherwise(column)
    if (anchor := anchor_of(column)) in rows.columns:  # A value that is given no longer follows the price.
        rows = rows.with_columns(pl.when(~where).then(anchor).alias(anchor))
    return rows.with_columns(new.alias(name) for name in dataset.aliases(column) if name in rows.columns)


def _new_rows(dataset: Dataset, rows: pl.DataFrame, addition: Addition, key: Key) -> pl.DataFrame:
    name, like, products = (
        addition.product,
        addition.like and dataset.spelled("product", addition.like),
        rows[LABEL].unique().sort(),
    )
    if dataset.spelled("product", name) in products or name == dataset.outside:
        raise SpecError((*key, "product"), f"'{name}' is already on the shelf. Give it another name, or use `set`.")
    if like is None:
        # It is offered everywhere, and keeps only what belongs to a shelf rather than to a product.
        ambient = (
            {SHELF, INSIDE, *constant_within(rows, SHELF)} - {LIKE, *dataset.of_products} - dataset.aliases("price")
        )
        new = first_rows(rows, SHELF).with_columns(
            pl.lit(None, rows[c].dtype).alias(c) for c in rows.columns if c not in ambient
        )
    elif like in products:
        new = rows.filter(pl.col(LABEL) == like)
    else:
        raise SpecError((*key, "like"), f"'{like}' is on no shelf in that period. {suggest(like, products)}")
    values: dict[str, Any] = addition.model_extra or {}
    everywhere = pl.repeat(True, new.height, eager=True)
    for column, value in values.items():
        new = with_values(dataset, new, column, pl.repeat(value, new.height, eager=True), everywhere, (*key, column))
    return new.with_columns(
        *(pl.lit(name).alias(column) for column in {LABEL, *dataset.aliases("product")} if column in new.columns),
        *(
            pl.lit(None, new[column].dtype).alias(column)
            for column in new.columns
            if column.startswith((ROW, RESIDUAL))
        ),
    )
