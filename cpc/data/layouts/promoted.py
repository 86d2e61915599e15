"""A `promotions` file: a row for each store, time and product that was promoted, joined to the shelf."""

from collections import Counter
from collections.abc import Mapping

import polars as pl

from cpc.data.casts import as_labels, sums_within
from cpc.data.layouts.calendar import Span, key_of, span_of
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.data.readers.context import folded
from cpc.errors import counted, listing

_KEYS = {"store": "#store", "time": "#time"}
_UNPROMOTED = ("none", "no", "n", "false", "0")


def covered_stores(sources: Sources, table: Table) -> Table:
    """A store that the file never names may have had any promotion."""
    promotions, rule = sources.tables.get("promotions"), sources.spec.rules.unknown_promotions
    if promotions is None or not (promotions.has("store") and table.has("store")):
        return table
    unknown = ~as_labels(table.frame["store"]).is_in(as_labels(promotions.frame["store"]).unique().implode())
    if rule == "refuse":
        table.refuse(
            unknown,
            lambda row: (
                f"{promotions.origin.path} has no row for {table.describe(row, ['store'])}, so its promotions are "
                "unknown. If the files write the store differently, make them agree. Otherwise set "
                "`rules.unknown_promotions` to `drop`, or to `zero` if the store had no promotions."
            ),
        )
    if unknown.any():
        sources.notes.append(
            f"{promotions.origin.path.name} lacks the stores of {counted(unknown.sum(), 'row', 'rows')} of "
            f"{table.origin.path.name}; such rows {'are left out' if rule == 'drop' else 'count as not promoted'}."
        )
    return table.with_frame(table.frame.filter(~unknown)) if rule == "drop" else table


def with_promotions(sources: Sources, shelf: Table, visits: Table, pools: Mapping[str, str]) -> Table:
    """A shelf row that the file lacks gets 0, or a level such as 'none'. A pool gets its members' mean."""
    promotions = sources.tables["promotions"]
    roles = [role for role in ("store", "time") if promotions.has(role)]
    promotions.require("product", *roles)
    shelf.require(*roles)
    keys, names = [*(_KEYS[role] for role in roles), "product"], _new_columns(sources, promotions, shelf)
    span = None
    if "time" in roles:
        visits.require("time")
        span = span_of(sources, promotions, visits.frame["time"])
        shelf = _fine_enough(sources, shelf, span, visits.frame["time"])

    def placed(table: Table) -> pl.DataFrame:
        store = {_KEYS["store"]: as_labels(table.frame["store"])} if "store" in roles else {}
        time = {_KEYS["time"]: key_of(sources, span, table.moments("time"))} if span else {}
        return table.frame.with_columns(**store, **time)

    offered, rows = placed(shelf), placed(promotions).select(*keys, *names, promotions.origin.rows)
    rows = rows.with_columns(pl.col("product").replace(pools).alias("#pool"))
    rows = rows.join(offered, left_on=[*keys[:-1], "#pool"], right_on=keys, how="semi")
    rows = rows.unique([*keys, *names], keep="first", maintain_order=True)
    if (again := rows.select(~pl.struct(keys).is_first_distinct()).to_series()).any():
        if sources.spec.rules.promotion_conflicts == "refuse":
            promotions.with_frame(rows).refuse(
                again,
                lambda row: (
                    f"'{row['product']}' is listed again, with other values. "
                    "If the rows are of different stores or weeks, name those under `columns`. Otherwise keep one "
                    "row, or set `rules.promotion_conflicts: max`."
                ),
            )
        sources.notes.append(
            f"In {promotions.origin.path.name}, {counted(again.sum(), 'row conflicts', 'rows conflict')} with another; "
            "the highest value counts."
        )
        rows = rows.group_by(keys, maintain_order=True).max()
    if pools:
        numeric, sizes = [name for name in names if rows[name].dtype != pl.String], Counter(pools.values())
        size = pl.col("#pool").replace_strict(sizes, default=1)
        rows = sums_within(
            rows.with_columns(*(pl.col(name) / size for name in numeric), product="#pool"), keys, numeric
        )
    joined = offered.join(rows.drop("#pool"), on=keys, how="left", maintain_order="left").drop(keys[:-1])
    listed = pl.col(promotions.origin.rows).is_not_null()
    sources.notes.append(
        f"{joined.filter(listed).height:,} of {joined.height:,} shelf rows are in {promotions.origin.path.name}; "
        "the others count as not promoted."
    )
    sources.tables["promotions"] = promotions.with_frame(promotions.frame.select(*names, promotions.origin.rows))
    filled = (pl.when(listed).then(n).otherwise(_unpromoted(sources, promotions.frame[n])).alias(n) for n in names)
    return shelf.with_frame(joined.with_columns(filled))


def _fine_enough(sources: Sources, shelf: Table, span: Span, visited: pl.Series) -> Table:
    """A weekly or monthly shelf becomes daily if promotions change within its rows."""
    own = span_of(sources, shelf, visited)
    if own in (span, "day", "moment") or not shelf.moments("time").dtype.is_temporal():
        return shelf
    days, names = visited.cast(pl.Date).unique().sort(), {"time", shelf.roles["time"] or "time"}
    calendar = pl.DataFrame({_KEYS["time"]: key_of(sources, own, days)} | dict.fromkeys(sorted(names), days))
    rows = shelf.frame.with_columns(key_of(sources, own, shelf.moments("time")).alias(_KEYS["time"]))
    sources.notes.append(f"To follow the promotions, the shelf of each {own} is repeated for each of its days.")
    return shelf.with_frame(rows.drop(names, strict=False).join(calendar, on=_KEYS["time"]).drop(_KEYS["time"]))


def _new_columns(sources: Sources, promotions: Table, shelf: Table) -> list[str]:
    """Those that the file adds to the shelf. What it lacks, or has in vain, is told."""
    file = promotions.origin.path.name
    for role in (role for role in _KEYS if shelf.has(role) and not promotions.has(role)):
        promotions.refuse_look_alike(role)
        sources.notes.append(f"{file} has no {shelf.roles[role]} column, so its rows hold for every {role}.")
    keys = {name for role in (*_KEYS, "date", "product") for name in (role, promotions.roles[role])}
    names = [name for name in promotions.frame.columns if name in sources.mentions.columns and name not in keys]
    if both := [name for name in names if name in shelf.frame.columns]:
        sources.notes.append(f"The shelf has its own {listing(both)}, so that in {file} is not used.")
    return [name for name in names if name not in both]


def _unpromoted(sources: Sources, column: pl.Series) -> pl.Expr:
    """0, or the file's or the spec's own word for no promotion."""
    if column.dtype != pl.String:
        return pl.lit(0).cast(column.dtype)
    levels = [*column.drop_nulls().unique().sort(), sources.mentions.bases.get(column.name, "none")]
    return pl.lit(next((level for level in levels if folded(level) in _UNPROMOTED), "none"))
