"""A file as a row for each task and product."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.doubts.advice import sql_name
from cpc.data.layouts.blocks import block_numbers, block_size
from cpc.scaffold.clues.answers import (
    COUNTS,
    MARK,
    MARK_OR_NONE,
    NAME,
    Kind,
    as_values,
    evidence_for,
    kind_of,
    names_the_product,
)
from cpc.scaffold.clues.attributes import none_product
from cpc.scaffold.clues.groups import TASK, groupings, person_of, product_of, runs, varies, with_tasks
from cpc.scaffold.clues.names import FAR, NAMED, hint, named, price_among
from cpc.scaffold.exports import Export
from cpc.scaffold.layouts.terms import add_answer, add_follow_up, add_utility, further_roles
from cpc.scaffold.proposal import Proposal


def as_long(export: Export) -> Iterator[Proposal]:
    """Yield a reading for each column that is an answer within some grouping of the rows."""
    found: dict[str, tuple[tuple[float, bool], Kind, tuple[str, ...]]] = {}
    for key in groupings(export.frame):
        rows = with_tasks(export.frame, key)
        together = runs(rows[TASK]) == rows[TASK].n_unique()
        if not together and not all(named("person", [n]) or named("occasion", [n]) for n in key):
            continue
        product = product_of(rows, key)
        for name, kind in _answers(rows, key, product):
            support = kind.evidence, product is not None and kind.role == "units"  # A person's chips add up too.
            if name not in found or support > found[name][0]:
                found[name] = support, kind, key
    for name, (_, kind, key) in found.items():
        yield _proposal(export, with_tasks(export.frame, key), key, name, kind)
    for column in export.frame.drop(name for name, (_, kind, _) in found.items() if kind is MARK):
        if (marks := as_values(column)) is not None and (size := block_size(marks)):
            rows = export.frame.with_columns(block_numbers(size).alias(TASK))
            proposal = _proposal(export, rows, (), column.name, MARK)
            proposal.remarks["occasion"] = f"no column numbers the tasks, so every {size} rows are one"
            yield proposal


def _answers(rows: pl.DataFrame, key: tuple[str, ...], product: str | None) -> Iterator[tuple[str, Kind]]:
    for name in rows.drop(TASK, *key).columns:
        kind = kind_of(rows, name)
        if kind is COUNTS and not (product and rows.height > 0.8 * rows[TASK].n_unique() * rows[product].n_unique()):
            continue  # Receipts have units too, but only for what was bought.
        if kind:
            yield name, kind
        elif product and name != product and names_the_product(rows, name, product):
            yield name, NAME


def _proposal(export: Export, rows: pl.DataFrame, key: tuple[str, ...], answer: str, kind: Kind) -> Proposal:
    proposal = Proposal("long", {"choices": export}, answer, f"'{answer}' {kind.described}", evidence_for(kind, answer))
    of_task = [name for name in export.frame.columns if not varies(rows, name)]
    tasks = rows.filter(pl.col(TASK).is_first_distinct()).select(of_task)
    proposal.columns |= _ids(tasks, key)
    product = product_of(rows, [*key, answer, *(name for name in rows.columns if hint("rank", name))])
    proposal.columns["product"] = product or False
    add_answer(proposal, kind, rows)
    free = [name for name in export.frame.columns if name not in (*proposal.columns.values(), *of_task)]
    proposal.columns |= further_roles(rows, free) if kind.role == "choice" else {}
    free = [name for name in free if name not in proposal.columns.values()]
    if product and (none := none_product(rows, product, free)):
        proposal.set("outside", none, "this product is taken for 'none of these'")
        rows = rows.filter(as_labels(rows[product]) != none)
    add_follow_up(proposal, tasks, of_task)
    if kind in (MARK, MARK_OR_NONE):
        proposal.evidence -= _is_a_dummy(rows, answer, free) + FAR * _follows_the_price(rows, answer, free)
        rows = _on_offer(proposal, rows, free)
    if not key and not product:  # Runs of rows often list the same products in the same order.
        product = "#place"
        rows = rows.with_columns(pl.int_range(1, pl.len() + 1).over(TASK).alias(product))
    add_utility(proposal, rows, free, product)
    return proposal


def _ids(tasks: pl.DataFrame, key: tuple[str, ...]) -> dict[str, Any]:
    """Of two ids that make a task together, the person's is named so, or changes less often."""
    if len(key) == 2:
        person, occasion = sorted(key, key=lambda name: (not named("person", [name]), runs(tasks[name])))
        return {"person": person, "occasion": occasion}
    found = person_of(tasks, key)
    return ({"person": found} if found else {}) | {"occasion": key[0] if key else False}


def _is_a_dummy(rows: pl.DataFrame, answer: str, others: list[str]) -> bool:
    """One level of an attribute may be in each task once, but then never on the row of another level."""
    marked = rows.filter(as_values(rows[answer]) == 1)
    return any(kind_of(rows, n) in (MARK, MARK_OR_NONE) and marked[n].n_unique() == 1 for n in others)


def _follows_the_price(rows: pl.DataFrame, answer: str, others: list[str]) -> bool:
    """A flag such as `best_price` marks a task's cheapest product every time, which people never do."""
    price = price_among(name for name in others if rows[name].dtype.is_numeric())
    if price is None or hint("choice", answer) == NAMED:
        return False
    own = pl.col(price)
    at_ends = rows.select(lowest=own == own.min().over(TASK), highest=own == own.max().over(TASK))
    return any(end.all() for end in at_ends.filter(as_values(rows[answer]) == 1))


def _on_offer(proposal: Proposal, rows: pl.DataFrame, attributes: list[str]) -> pl.DataFrame:
    """Return the rows that could be chosen. A product that has no price, and then is never chosen, could not."""
    if available := proposal.columns.get("available"):
        return rows.filter(as_values(rows[available]) == 1)
    price = price_among(attributes)
    if price is None or "outside" in proposal.keys or not rows[price].has_nulls():
        return rows
    if (rows[price].is_null() & (as_values(rows[proposal.answer]) == 1)).any():
        return rows
    proposal.set("where", f"{sql_name(price)} IS NOT NULL", "a product without a price is never chosen")
    return rows.drop_nulls(price)
