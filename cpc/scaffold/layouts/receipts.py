"""A file as a row for each product bought, with its shelf if another file is one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import polars as pl

from cpc.data.casts import as_labels, as_numbers
from cpc.data.doubts.advice import sql_name
from cpc.data.doubts.totals import grows_with
from cpc.data.readers.dates import as_moments
from cpc.errors import InputError
from cpc.scaffold.clues.attributes import MOST_LEVELS
from cpc.scaffold.clues.groups import could_be_id, person_of
from cpc.scaffold.clues.names import NAMED, hint, named, price_among, words
from cpc.scaffold.exports import Export
from cpc.scaffold.proposal import Proposal

_FEWEST_PERIODS = 8


def as_receipts(export: Export, others: Sequence[Export]) -> Iterator[Proposal]:
    """Yield the file as receipts, unless it has answers, or a row for what was not bought too."""
    frame, roles = export.frame, receipt_roles(export.frame)
    if "product" not in roles or any(hint("choice", n) == NAMED or hint("rank", n) == NAMED for n in frame.columns):
        return
    if lists_offers(frame, roles):
        return
    summary = f"each row is a purchase of the product in '{roles['product']}'"
    proposal = Proposal("scanner", {"choices": export}, roles["product"], summary, len(roles) / 2, {**roles})
    proposal.terms = ["product"]
    _add_units(proposal, frame)
    shelf = next((other for other in others if _is_shelf(other.frame, roles)), None)
    if shelf:
        _add_shelf(proposal, frame, shelf)
    elif not _infer_shelf(proposal, frame) and "person" not in roles:
        return
    if "person" in roles and frame[roles["person"]].n_unique() < frame.height / 2:
        proposal.model["variables"] = {"loyalty": {"loyalty": "product"}}
        proposal.terms.append("loyalty")
    _add_periods(proposal, export, shelf)
    commonest = as_labels(frame[roles["product"]]).alias("product").value_counts().sort("count", "product")
    proposal.shelf = commonest.filter(pl.col("product") != str(proposal.keys.get("outside"))).tail(1).select("product")
    yield proposal


def receipt_roles(frame: pl.DataFrame) -> dict[str, str]:
    """Return the ids of a line. Nothing in their values tells a store from a product, so names count for more here."""
    roles: dict[str, str] = {}
    for role in ("product", "store", "time", "date", "occasion", "units"):
        found = named(role, (name for name in frame.columns if name not in roles.values()))
        if role == "time":  # The time of day is no period.
            found = [name for name in found if not as_labels(frame[name]).str.contains(r"^\d\d?:").any()]
        if role == "date":
            found += [c.name for c in frame if c.name not in roles.values() and _holds_dates(c)]
        roles |= {role: found[0]} if found else {}
    if "time" not in roles and "date" in roles:
        roles["time"] = roles.pop("date")
    person = person_of(frame, roles.values())
    return ({"person": person} if person else {}) | roles


def _holds_dates(column: pl.Series) -> bool:
    written = column.dtype == pl.String and column.str.contains(r"^\d{1,4}[-/.]\d\d?[-/.]\d{2,4}\b").all()
    return bool(column.count() and (written or column.dtype in (pl.Date, pl.Datetime)))


def lists_offers(frame: pl.DataFrame, roles: dict[str, str]) -> bool:
    """Tell whether the rows are what was on offer: a shelf, a list of products, or tasks of equally many rows."""
    if key := [roles[role] for role in ("person", "occasion") if role in roles and "occasion" in roles]:
        sizes = frame.group_by(key).len("#size")["#size"]
        return sizes.n_unique() == 1 and sizes[0] > 1
    ids = [roles[role] for role in ("store", "time", "product") if role in roles]
    return "person" not in roles and not frame.select(ids).is_duplicated().any()


def _add_units(proposal: Proposal, frame: pl.DataFrame) -> None:
    if (units := proposal.columns.get("units")) is None:
        return
    if (
        frame.select(units, proposal.answer).n_unique() == frame[proposal.answer].n_unique()
        and frame[units].n_unique() > 1
    ):
        proposal.columns["units"] = False
        proposal.remarks["units"] = f"'{units}' is always the same for a product, as a pack size is"
    elif (as_numbers(frame[units]) <= 0).any():
        proposal.set("rules", {"zero_units": "drop", "returns": "net"}, "some lines have no units, or negative ones")


def _is_shelf(frame: pl.DataFrame, roles: dict[str, str]) -> bool:
    own = receipt_roles(frame)
    is_dated = "product" in own and "person" not in own and bool({"time", "store"} & own.keys() & roles.keys())
    return is_dated and price_among(frame.columns) is not None


def _add_shelf(proposal: Proposal, lines: pl.DataFrame, shelf: Export) -> None:
    frame, roles = shelf.frame, receipt_roles(shelf.frame)
    proposal.files["shelf"], proposal.evidence = shelf, proposal.evidence + NAMED / 2
    for role in ("product", "store", "time"):
        if role in roles and proposal.columns.get(role, roles[role]) != roles[role]:
            proposal.columns[role] = {"choices": proposal.columns[role], "shelf": roles[role]}
    proposal.columns["price"] = price_among(frame.columns)
    free = [column for column in frame if column.name not in (*roles.values(), proposal.columns["price"])]
    flags = [column.name for column in free if set(as_labels(column).unique()) in ({"0", "1"}, {"true", "false"})]
    if available := next((name for name in flags if hint("available", name)), None):
        proposal.columns["available"] = available
    proposal.terms += ["price", *(name for name in flags if name != available)]
    proposal.left_out |= {
        c.name: "of a shelf, only the price and flags are drafted" for c in free if c.name not in flags
    }
    unlisted = set(as_labels(lines[proposal.answer]).unique()) - set(as_labels(frame[roles["product"]]).unique())
    if len(unlisted) == 1:
        proposal.set("outside", unlisted.pop(), "it is bought, but is on no shelf")


def _infer_shelf(proposal: Proposal, frame: pl.DataFrame) -> bool:
    """Build the shelf from the receipts, and tell whether they have a price."""
    proposal.set("shelf", "infer", "better: a file with a row per store, time and product on offer")
    if frame[proposal.answer].n_unique() > MOST_LEVELS:
        proposal.set("infer", {"top": MOST_LEVELS}, "the other products become the outside good")
    amounts = [c.name for c in frame if c.dtype.is_numeric() and c.name not in proposal.columns.values()]
    counts = [proposal.columns["units"]] if proposal.columns.get("units") else []
    counts += [n for n in amounts if not counts and could_be_id(frame[n]) and frame[n].mode().min() == 1]
    totals = {
        name: units
        for units in counts[::-1]
        for name in amounts
        if name != units and grows_with(frame[name], frame[units], frame[proposal.answer])
    }
    price = price_among(name for name in amounts if name not in totals and "cost" not in words(name))
    total = price_among(totals) or next((name for name in totals if hint("total", name)), None)
    if price:
        proposal.columns["price"] = price
    elif total:
        proposal.columns["units"] = totals[total]
        each = f"{sql_name(total)} / {sql_name(totals[total])}"
        proposal.set(
            "infer", {"columns": {"price": each}}, f"'{total}' grows with the units, as the total of a line does"
        )
    else:
        return False
    proposal.terms.append("price")
    lines = frame.group_by(as_labels(frame[proposal.answer]).alias("#product"))
    unpriced = lines.agg(pl.col(price or str(total)).count().alias("#priced")).filter(pl.col("#priced") == 0)
    if unpriced.height == 1:
        proposal.set("outside", unpriced["#product"][0], "it is bought, but never has a price")
    return True


def _add_periods(proposal: Proposal, export: Export, shelf: Export | None) -> None:
    """Keep the last quarter of the time for a forecast. Earlier rows than the shelf's can only start the history."""
    times = _times(export)
    covered = _times(shelf) if shelf else times
    if covered.is_empty() or covered.dtype != times.dtype:
        return
    shown = times.filter(times >= covered[0])
    if len(shown) >= _FEWEST_PERIODS:
        first, last = len(shown) // 4 if len(shown) == len(times) else 0, 3 * len(shown) // 4
        spans = {"estimation": [shown[first], shown[last - 1]], "forecast": [shown[last], shown[-1]]}
        proposal.set("periods", spans, "earlier rows start the history")


def _times(export: Export) -> pl.Series:
    times = pl.Series()
    with suppress(KeyError, InputError):  # The trial explains dates that cannot be read.
        times = as_moments(export.frame[receipt_roles(export.frame)["time"]], export.reading, is_date=False)
    return (times.cast(pl.Date) if times.dtype.is_temporal() else times).drop_nulls().unique().sort()
