"""The parts of a proposal that every layout with tasks fills in alike: its answers and its utility."""

from collections.abc import Collection, Iterable

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.doubts.advice import quoted
from cpc.scaffold.clues.answers import CHIPS, MARK, MARK_OR_NONE, Kind, as_values, is_follow_up, kind_of
from cpc.scaffold.clues.attributes import MOST_LEVELS, hides_with_zero, level_codes, missing_code, unfit
from cpc.scaffold.clues.groups import TASK, varies
from cpc.scaffold.clues.names import NAMED, are_places, hint, price_among
from cpc.scaffold.clues.picks import Picks
from cpc.scaffold.proposal import Proposal

_FEWEST_NONES = 0.02
"""Tasks without a mark that are rarer than this were more likely skipped."""


def add_answer(proposal: Proposal, kind: Kind, rows: pl.DataFrame | None = None) -> None:
    """Give the answer its role, with the keys that its kind needs. `rows` are those of a long file."""
    proposal.columns[kind.role] = proposal.answer
    proposal.remarks[kind.role] = f"it {kind.described}"
    if kind is MARK_OR_NONE and rows is not None and _seldom_unmarked(rows, proposal.answer):
        proposal.set("skipped", ["0"], "a task with no mark was not answered")
        proposal.doubts.append(
            f"The few tasks with no mark in '{proposal.answer}' are taken as skipped. If they chose none, write "
            "`outside: true` in place of `skipped`, and add `inside` to the utility."
        )
    elif kind is MARK_OR_NONE:
        proposal.set("outside", True, "a task with no mark chose none; if it was skipped, write `skipped: [0]` instead")
    if kind is CHIPS:
        proposal.set("task_weight", 1, "a task counts as one choice, however many chips it has")


def _seldom_unmarked(rows: pl.DataFrame, answer: str) -> bool:
    values = rows.select(TASK, value=as_values(rows[answer])).drop_nulls()
    return bool(values["value"].sum() > (1 - _FEWEST_NONES) * values[TASK].n_unique())


def add_unchosen(proposal: Proposal, picks: Picks) -> None:
    """Say which answers are no product."""
    if picks.none:
        proposal.set("none", picks.none, "no product has this answer, so it is taken for 'none of these'")
    if picks.skipped:
        proposal.set("skipped", picks.skipped, "taken for a task that was not answered")


def add_follow_up(proposal: Proposal, tasks: pl.DataFrame, names: Iterable[str]) -> None:
    """Add a dual-response none, if one of these columns of a task is named and filled like one."""
    found = next((name for name in names if hint("buy", name) and is_follow_up(tasks[name])), None)
    if found is None or proposal.keys.keys() & {"none", "outside"} or "choice" not in proposal.columns:
        return
    proposal.columns["buy"] = found
    proposal.set("dual_response", "chosen", "`all` suits a forecast of none, or a price: see docs/how-to/answers.md")
    proposal.doubts.append(f"'{found}' is taken to ask whether the person would buy their choice, with 1 for yes.")


def further_roles(rows: pl.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """Return the columns of a task's rows that mark the worst product, and those on offer."""
    found: dict[str, str] = {}
    for name in names:
        if hint("worst", name) and kind_of(rows, name) in (MARK, MARK_OR_NONE):
            found.setdefault("worst", name)
        elif hint("available", name) and set(as_labels(rows[name]).drop_nulls().unique()) <= {
            "0",
            "1",
            "true",
            "false",
        }:
            found.setdefault("available", name)
    return found


def add_utility(
    proposal: Proposal, rows: pl.DataFrame, names: Iterable[str], product: str | None, lone: Collection[str] = ()
) -> None:
    """Make terms of those columns that are attributes, given the rows of the products on offer.

    Those that are `lone`, which only one product has, cannot be the price.
    """
    terms = []
    for name in (name for name in names if varies(rows, name)):
        if reason := _obstacle(rows, name):
            proposal.left_out[name] = reason
        else:
            terms.append(name)
    shared = [name for name in terms if name not in lone]
    if price := price_among(name for name in shared if rows[name].dtype.is_numeric() and rows[name].n_unique() > 1):
        proposal.columns["price"] = price
        terms.sort(key=lambda name: name != price)  # Of terms that repeat each other, the first is kept.
    for name in terms:
        _add_levels(proposal, rows, name)
    labels = as_labels(rows[product]).unique() if product else pl.Series([], dtype=pl.String)
    few = 1 < len(labels) <= MOST_LEVELS
    constants = (few and not are_places(labels)) or (len(labels) > 1 and not terms)
    proposal.terms = [*["inside"] * (proposal.has_none and not constants), *["product"] * constants, *terms]
    proposal.try_constants = few and bool(terms) and proposal.layout != "design"
    proposal.gappy = [name for name in terms if rows[name].has_nulls()]
    first = rows.filter(pl.col(TASK) == pl.col(TASK).first())
    shown = as_labels(first[product]) if product else pl.Series(range(1, first.height + 1)).cast(pl.String)
    proposal.shelf = first.with_columns(product=shown).select(*dict.fromkeys(["product", *terms]))


def _obstacle(rows: pl.DataFrame, name: str) -> str | None:
    if max(hint(role, name) for role in ("choice", "rank", "worst")) >= NAMED / 2 and kind_of(rows, name):
        return "it looks like another answer"
    if name.lower() in ("product", "inside"):
        return "a utility has another use for this name, so give the column a new one"
    if hint("margin", name):
        return "it is the seller's, and shoppers do not see it"
    if hint("units", name) == NAMED:
        return "it may be a pack size, or the number bought"
    if (code := missing_code(rows[name])) is not None:
        return f"{code} in it looks like a code for a missing value"
    return unfit(rows, name)


def _add_levels(proposal: Proposal, rows: pl.DataFrame, name: str) -> None:
    """Read codes as levels. A price in codes has no unit, so it cannot serve as the price until it has amounts."""
    is_price = name == proposal.columns.get("price")
    codes = level_codes(rows[name], in_design=proposal.layout == "design")
    if not codes:
        return
    if codes[0] == 0 and hides_with_zero(rows, name):
        codes = codes[1:]
        proposal.set("levels", {name: list(codes)}, "0 is a level that was not shown")
    proposal.model.setdefault("base", {})[name] = int(rows[name].filter(rows[name] >= codes[0]).sort()[0])
    proposal.remarks["base"] = "codes, read as levels; name them under the dataset's `levels`"
    if is_price:
        proposal.columns["price"] = False
        proposal.doubts.append(
            f"'{name}' holds the codes {codes[0]} to {codes[-1]}, so it is fitted as levels. To set prices, give their "
            f"amounts with `levels: {{{quoted(name)}: [...]}}`, take it out of `base`, and name it as the `price`."
        )
