"""Level codes 1, 2, 3 that the model would fit as amounts, with a plausible and wrong coefficient."""

import polars as pl

from cpc.data.dataset import Dataset
from cpc.data.doubts.advice import confirming, quoted
from cpc.data.doubts.column_names import names_a_category, names_an_amount
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.errors import InputError, listing
from cpc.spec.schema import Spec

_MOST_CODES = 30


def code_range(column: pl.Series, unused: int = 0) -> range:
    """Return the column's values if they are counted from 0 or 1, but for `unused` gaps; otherwise an empty range."""
    if not column.dtype.is_numeric() or column.min() not in (0, 1):
        return range(0)
    values = column.drop_nulls().unique().sort().to_list()
    first = int(values[0])
    counted = set(values) <= set(range(first, first + len(values) + unused))
    return range(first, int(values[-1]) + 1) if counted else range(0)


def refuse_design_codes(sources: Sources, design: Table) -> None:
    """Refuse a term of a survey's design that holds codes, which is what such files usually hold."""
    roles = {*design.roles.values(), *design.roles} - {"price"}
    for name in design.frame.columns:
        if name in sources.mentions.terms - roles and not _is_settled(sources, name):
            column = design.frame[name]
            if column.drop_nulls().n_unique() > 2 and (codes := code_range(column, unused=1)):
                raise InputError(f"{design.origin.path}: {_problem(sources, {name: codes})}")


def question_codes(spec: Spec, sources: Sources, dataset: Dataset) -> None:
    """Warn of attributes that look like codes, and refuse them if one, such as a brand, cannot be an amount."""
    made = {name for _, name, _ in spec.variables_of(dataset.name)}
    read = sources.mentions.terms - made
    # Variables often stand between the price and the utility. A shop's prices are never codes.
    prices = dataset.aliases("price") if dataset.roles["price"] else set()
    read = read - prices if sources.spec.layout == "scanner" else read | prices
    numeric = {
        sources.visits.roles.get(name) or name: code_range(column)
        for name, column in dataset.shelves.to_dict().items()
        if name in read
        and column.dtype.is_numeric()
        and name not in dataset.occasions.columns
        and not _is_settled(sources, name)
    }
    many = {name: codes for name, codes in numeric.items() if 2 < len(codes) <= _MOST_CODES}
    all_coded = len(many) > 1 and all(numeric.values())
    doubtful = {
        name: codes
        for name, codes in many.items()
        if all_coded or names_a_category(name) or (codes[0] == 1 and (name in prices or not names_an_amount(name)))
    }
    # Two codes are as good as an indicator, but not for a price, whose unit matters.
    if doubtful or sources.spec.levels or sources.spec.layout == "design":
        doubtful |= {name: codes for name, codes in numeric.items() if name in prices and codes == range(1, 3)}
    if not doubtful:
        return
    if category := next(filter(names_a_category, doubtful), None):
        raise InputError(f"{dataset.origin_of(category).path}: {_problem(sources, doubtful)}")
    sources.warnings.append(_problem(sources, doubtful))


def _is_settled(sources: Sources, name: str) -> bool:
    """Tell whether the spec says what the column holds, under its own name or its role's."""
    roles = sources.visits.roles
    column = roles.get(name) or name
    names = {name, column, *(role for role, own in roles.items() if own == column)}
    return sources.confirms(name) or not names.isdisjoint({*sources.spec.levels, *sources.mentions.levelled})


def _problem(sources: Sources, found: dict[str, range]) -> str:
    held = listing(f"'{name}' holds the codes {codes[0]} to {codes[-1]}" for name, codes in found.items())
    levels = ", ".join(f"{quoted(name)}: {{{codes[0]}: ...}}" for name, codes in found.items())
    # As levels, a price could not be changed by any amount.
    others = {name: codes for name, codes in found.items() if name not in ("price", sources.visits.roles["price"])}
    bases = ", ".join(f"{quoted(name)}: {codes[0]}" for name, codes in others.items())
    return (
        f"{held}, which the model takes for amounts. Give their labels or amounts with `levels: {{{levels}}}`"
        + (f", or treat them as levels: `base: {{{bases}}}`" if bases else "")
        + f". If they are true amounts, add {confirming(*found)}."
    )
