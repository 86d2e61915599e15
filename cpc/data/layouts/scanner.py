"""The scanner layout: a row per product bought, and a shelf that says what was on offer."""

from collections.abc import Callable

import polars as pl

from cpc.data.casts import as_labels, sums_within
from cpc.data.columns import BOUGHT_ROW, LABEL, OCCASION, SHELF, UNITS
from cpc.data.doubts import SAMPLE_ROWS
from cpc.data.layouts.calendar import key_of, span_of
from cpc.data.layouts.inferred import infer_shelf
from cpc.data.layouts.pooling import pool_products
from cpc.data.layouts.promoted import covered_stores, with_promotions
from cpc.data.layouts.trips import join_trips, renumbered
from cpc.data.prepare.cleaning import before_returns, clean_receipts
from cpc.data.prepare.files import Layout, Sources
from cpc.data.prepare.occasions import constant_within, first_rows, in_pieces, number_occasions
from cpc.data.prepare.periods import until_estimation
from cpc.data.prepare.tables import Table
from cpc.errors import InputError, SpecError, counted


def read_scanner(sources: Sources) -> Layout:
    if sources.spec.outside is True:
        raise SpecError(
            (*sources.key, "outside"),
            "every row of a scanner file is a purchase. Name the product that stands for the outside good.",
        )
    visits, receipts = _receipts(sources)
    table, shelf = _with_shelf(sources, visits, receipts)
    shelf, keys = _offered(sources, shelf, visits)

    comparable = _shelf_keys(sources, shelf, visits, keys)
    numbers = comparable(shelf.frame).unique().sort(pl.all()).with_row_index(SHELF).cast({SHELF: pl.Int64})

    def shelf_of(frame: pl.DataFrame) -> pl.Series:
        own = comparable(frame)
        return own.join(numbers, on=own.columns, how="left", maintain_order="left")[SHELF]

    shelves = sources.with_attributes(shelf.with_frame(shelf.frame.with_columns(shelf_of(shelf.frame))))
    # What a receipt says of a product, such as its price, is known only for what was bought.
    ambient = {*keys, *(table.roles[role] for role in ("time", "store")), "time", "store"}
    of_products = {"product", table.roles["product"], "units", table.roles["units"], "price", table.roles["price"]}
    steady = constant_within(visits.frame, OCCASION)
    own = [name for name in steady if name in ambient or name not in {*of_products, *shelves.columns}]
    firsts = first_rows(visits.frame.select(OCCASION).with_row_index(), OCCASION)["index"]
    _, columns = visits.with_frame(visits.frame.select(*dict.fromkeys([*own, visits.origin.rows]))).taken_apart()
    bought = [table.frame.select(OCCASION, pl.col("product").alias(LABEL), sources.units(table), table.origin.rows)]
    receipts = receipts if sources.needs_lines else receipts.head(SAMPLE_ROWS)
    del visits, table  # A chain's receipts would not fit in memory beside what is made of them.
    occasions = columns.into_rows(firsts)
    occasions = occasions.with_columns(pl.concat(map(shelf_of, in_pieces(occasions, OCCASION)), rechunk=True))
    purchases, bought_rows = _purchases(bought.pop(), occasions[SHELF])
    return Layout(
        occasions=occasions,
        shelves=shelves,
        purchases=purchases,
        bought_rows=_described(sources, bought_rows, shelves),
        outside_shelves=numbers[SHELF] if sources.outside else numbers[SHELF].clear(),
        lines=receipts,
    )


def _receipts(sources: Sources) -> tuple[Table, Table]:
    """The rows that make the occasions, and the lines of the purchases. Both are numbered."""
    if "trips" in sources.tables:
        visits, table = join_trips(sources, _filed_lines(sources))
    else:
        visits = table = number_occasions(_filed_lines(sources))
    lines = clean_receipts(sources, covered_stores(sources, table))
    if lines.frame.is_empty():
        raise SpecError(
            (*sources.key, "rules"), f"no line of {table.origin.path} is left. Check the rules and the units."
        )
    if repeats := sum(rows.height - rows.n_unique([OCCASION, "product"]) for rows in in_pieces(lines.frame, OCCASION)):
        sources.notes.append(
            f"{counted(repeats, 'row repeats', 'rows repeat')} a product within an occasion; the units are added."
        )
    if sources.every_trip:
        kept = covered_stores(sources, visits)
        return (visits, lines) if kept.frame.height == visits.frame.height else renumbered(kept, lines)
    lines = number_occasions(lines) if lines.frame.height < table.frame.height else lines
    return lines, lines


def _filed_lines(sources: Sources) -> Table:
    """Take the lines out of the sources. With `trips`, `where` is applied once they are joined."""
    table = sources.tables["choices"]
    table = table if "trips" in sources.tables else table.with_frame(table.frame.filter(sources.kept(table)))
    table.require("product")
    if not sources.spec.infer.top:
        sources.refuse_unknown_outside(table.frame["product"])
    sources.release("choices")
    return table


def _with_shelf(sources: Sources, visits: Table, lines: Table) -> tuple[Table, Table]:
    """The lines after any pooling, and the shelf with any promotions."""
    pools: dict[str, str] = {}
    if sources.spec.shelf == "infer":
        early = until_estimation(sources, visits.frame)
        lines, pools = pool_products(sources, lines, early)
        sources.tables = {"shelf": infer_shelf(sources, visits, before_returns(lines), early)} | sources.tables
    shelf = sources.tables["shelf"]
    return lines, with_promotions(sources, shelf, visits, pools) if "promotions" in sources.tables else shelf


def _offered(sources: Sources, shelf: Table, visits: Table) -> tuple[Table, list[str]]:
    """The inside products on offer, repeated for every store or time that the file does not tell apart."""
    keys = [role for role in ("store", "time") if shelf.has(role)]
    shelf.require("product", *keys)
    visits.require(*keys)
    if shelf.has("time"):
        shelf = shelf.with_frame(shelf.frame.with_columns(shelf.moments("time")))
    shelf.refuse_repeats(
        [*keys, "product"], "A shelf has one row per store, time and product: check that `columns` names all three."
    )
    frame = shelf.frame.filter(shelf.flags("available")) if shelf.has("available") else shelf.frame
    frame = frame.filter(~sources.is_outside())
    for role in ("store", "time"):
        if visits.has(role) and role not in keys:
            sources.notes.append(
                f"{shelf.origin.path.name} has no {visits.roles[role]} column, so one shelf serves all."
            )
            names = dict.fromkeys([role, visits.roles[role] or role])
            frame = frame.join(visits.frame.select(*names).unique(role), how="cross")
            keys.append(role)
    return shelf.with_frame(frame), keys


def _shelf_keys(
    sources: Sources, shelf: Table, visits: Table, keys: list[str]
) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """What the rows of one shelf, and the visits to it, have in common."""
    dated = "time" in keys and shelf.frame["time"].dtype.is_temporal()
    if "time" in keys and dated != visits.frame["time"].dtype.is_temporal():
        raise InputError(
            f"'{shelf.roles['time']}' is a date in one of {shelf.origin.path} and {visits.origin.path} "
            "and a number in the other. Write it the same way in both."
        )
    span = span_of(sources, shelf, visits.frame["time"]) if dated else None

    def comparable(frame: pl.DataFrame) -> pl.DataFrame:
        columns = [pl.zeros(frame.height, pl.Int8, eager=True).alias("#all")]
        if "store" in keys:
            columns.append(as_labels(frame["store"]))
        if "time" in keys:
            columns.append(key_of(sources, span, frame["time"]) if span else frame["time"].cast(pl.Float64))
        return pl.DataFrame(columns)

    return comparable


def _purchases(bought: pl.DataFrame, shelf_of: pl.Series) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row per occasion and product, and the distinct shelves and products among them."""
    purchases, bought_rows = [], bought.clear().select(pl.lit(0, pl.Int64).alias(SHELF), LABEL).clear()
    products = pl.Enum(bought[LABEL].unique().sort())  # in a fraction of the text's memory
    for piece in in_pieces(bought, OCCASION):
        piece = sums_within(piece.cast({LABEL: products}), [OCCASION, LABEL], [UNITS]).sort(OCCASION, LABEL)
        keys = piece.select(shelf_of[piece[OCCASION]], pl.col(LABEL).cast(pl.String))
        bought_rows = pl.concat([bought_rows, keys]).unique(maintain_order=True)
        numbers = keys.join(
            bought_rows.with_row_index(BOUGHT_ROW), keys.columns, "left", nulls_equal=True, maintain_order="left"
        )
        purchases.append(piece.with_columns(numbers[BOUGHT_ROW]))
    del bought, piece
    columns, purchases = pl.concat(purchases).to_dict(), []
    whole = pl.DataFrame([columns.pop(name).rechunk() for name in list(columns)])
    # A cast would copy each name's letters too.
    return whole.with_columns(products.categories[whole[LABEL].to_physical()].alias(LABEL)), bought_rows.rename(
        {LABEL: "product"}
    )


def _described(sources: Sources, bought_rows: pl.DataFrame, shelves: pl.DataFrame) -> pl.DataFrame:
    # A purchase from before the first shelf still has its product's lasting attributes.
    lasting = [name for name in constant_within(shelves, "product") if name != SHELF]
    catalogue = first_rows(shelves, "product").select(lasting)
    if products := sources.tables.get("products"):
        unshelved = products.frame.join(catalogue, on="product", how="anti")
        catalogue = pl.concat([catalogue, unshelved], how="diagonal_relaxed")
    passing = shelves.drop(name for name in catalogue.columns if name != "product" and name in shelves.columns)
    bought_rows = bought_rows.join(catalogue, on="product", how="left", maintain_order="left")
    return bought_rows.join(passing, on=[SHELF, "product"], how="left", maintain_order="left")
