"""What the reader can set, and the shelf rows from which a product takes everything else."""

from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from cpc.data.casts import as_flags, as_labels, as_numbers, in_natural_order
from cpc.data.columns import INSIDE, LABEL, LIKE
from cpc.data.dataset import Dataset
from cpc.data.variables import Formula, dependencies_of
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.forecast.markets.terms import ABSENT
from cpc.forecast.scenarios import counterfactual
from cpc.model.utility.price.followers import with_followers
from cpc.spec.decisions import Addition, Scenario

_NEW = "#new "
_MOST_WHOLE_NUMBERS = 16


@dataclass(frozen=True)
class Attribute:
    """A column of the products that has a menu."""

    values: pl.Series
    """The settings. The last is the empty value, which the menu does not offer."""

    def places(self, rows: pl.DataFrame) -> list[int]:
        own = rows[self.values.name].cast(self.values.dtype)
        return [*map(self.values.to_list().index, own)]

    def for_page(self) -> dict[str, Any]:
        offered, words = self.values[:-1], self.values.name.replace("_", " ")
        labels, flags = as_labels(offered).fill_null("(empty)").to_list(), as_flags(offered)
        if flags.n_unique() == len(flags) == 2 and not flags.has_nulls():
            labels, phrases = ["yes" if flag else "no" for flag in flags], [words * flag for flag in flags]
        else:
            phrases = labels if offered.dtype == pl.String else [f"{words} {label}" for label in labels]
        title = words[:1].upper() + words[1:]
        return {"name": offered.name, "title": title, "values": offered.to_list(), "labels": labels, "phrases": phrases}


@dataclass(frozen=True)
class Controls:
    """The menus. Only the first, `origins`, is hidden from the reader."""

    origins: pl.DataFrame
    """The columns that have no control: for each product, a copy of each, one like nothing, and the outside good."""
    attributes: list[Attribute]
    needs_like: bool
    """Whether the model reads something that a new product can only take from an old one."""

    @classmethod
    def of(cls, forecaster: MarketForecaster) -> Self:
        dataset, utility = forecaster.target, forecaster.model.utility
        followers = forecaster.sample.price_columns(dataset.name).followers
        names, availability = _names_of_products(dataset), forecaster.spec.markets[dataset.name].availability
        read = dependencies_of(set(utility.columns) - {ABSENT}, dataset.variables).columns
        fixed = {*names, *dataset.aliases("price"), availability, *(follower.name for follower in followers)}
        settable = [n for n in dataset.shelves.columns if n in read and n not in fixed and not n.startswith("#")]

        shelves = with_followers(dataset, followers).shelves
        shelves = shelves.drop(*settable, *dataset.aliases("price"), availability or [], strict=False)
        products, copies = shelves.filter(INSIDE), _copies(forecaster).select(names)
        unlike = pl.DataFrame(dict.fromkeys(names - {LIKE}, _NEW) | {INSIDE: True})
        parts = [products, products.with_columns(copies), unlike, shelves.filter(~pl.col(INSIDE))]
        attributes = [Attribute(_settings(forecaster, name)) for name in settable]
        return cls(pl.concat(parts, how="diagonal"), attributes, bool(followers or names & utility.levels.keys()))

    @property
    def menus(self) -> list[pl.DataFrame]:
        return [self.origins, *(attribute.values.to_frame() for attribute in self.attributes)]


def reserved_names(forecaster: MarketForecaster) -> list[str]:
    """List the names that mean something to the model, so that a new product may not take them."""
    dataset, names = forecaster.target, _names_of_products(forecaster.target)
    nested = [name for nest in (forecaster.spec.rule.nested or {}).values() for name in nest]
    levels = [level for name, own in forecaster.model.utility.levels.items() if name in names for level in own.names]
    written = [text for formula in _reading_names(forecaster) for text in formula.expression.tree.texts]
    return sorted({*dataset.shelves[LABEL], *nested, *levels, *written, *dataset.spellings.get("product", {})})


def reader_of_names(forecaster: MarketForecaster) -> str | None:
    """Name a variable that makes more of a product's name than to compare it with others, if the model has one."""
    names = _names_of_products(forecaster.target)
    for formula in _reading_names(forecaster):
        for node in formula.expression.tree.walk():
            reads = any(arg.op == "column" and arg.value in names for arg in node.args)
            compares = node.op == "in" and all(arg.op in ("column", "literal") for arg in node.args)
            if (reads and not compares) or (node is formula.expression.tree and node.op == "column"):
                return formula.name
    return None


def _reading_names(forecaster: MarketForecaster) -> list[Formula]:
    steps = dependencies_of(forecaster.model.utility.columns, forecaster.target.variables).steps
    return [step for step in steps if isinstance(step, Formula) and step.inputs & _names_of_products(forecaster.target)]


def _names_of_products(dataset: Dataset) -> set[str]:
    return {LABEL, LIKE, *dataset.aliases("product")} & {*dataset.shelves.columns}


def _copies(forecaster: MarketForecaster) -> pl.DataFrame:
    """The rows that a scenario gives to a new product that is `like` each old one."""
    products = forecaster.target.shelves.filter(INSIDE)[LABEL]
    additions = tuple(Addition(product=f"{_NEW}{k}", like=name) for k, name in enumerate(products))
    spec = forecaster.spec.model_copy(update={"scenarios": {_NEW: Scenario(add=additions)}})
    shelves = counterfactual(spec, forecaster.model, forecaster.sample, _NEW).dataset.shelves
    return shelves.filter(pl.col(LABEL).is_in([addition.product for addition in additions]))


def _settings(forecaster: MarketForecaster, name: str) -> pl.Series:
    """The market's values of a column, and those that the fit saw."""
    dataset, seen, levels = forecaster.target, forecaster.sample.seen, forecaster.model.utility.levels
    own = dataset.shelves.filter(INSIDE)[name]
    is_levelled = name in levels and all(variable.name != name for variable in dataset.variables)
    known = levels[name].names if is_levelled else seen.words.get(name, ())
    if own.dtype == pl.Boolean:
        values = pl.Series([False, True])
    elif own.dtype.is_numeric():
        values = pl.concat([as_numbers(own), as_numbers(pl.Series(known, dtype=pl.String))]).drop_nulls()
        values = pl.concat([values, pl.Series(seen.amounts.get(name, ()), dtype=pl.Float64)]).unique().sort()
        if len(values) and (values % 1 == 0).all():
            values = values.cast(pl.Int64)
            if not is_levelled and values[-1] - values[0] < _MOST_WHOLE_NUMBERS:
                values = pl.int_range(values[0], values[-1] + 1, eager=True)
    else:
        values = pl.Series(in_natural_order({*as_labels(own).drop_nulls(), *known}), dtype=pl.String)
    return values.alias(name).extend_constant(None, 1)
