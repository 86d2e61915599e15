"""`shelf: infer`: what was on offer and at what price, as far as the receipts show it (docs/how-to/receipts.md)."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from cpc.data.casts import as_labels, as_numbers
from cpc.data.expressions import parse
from cpc.data.layouts.calendar import key_of
from cpc.data.prepare.files import Sources
from cpc.data.prepare.occasions import constant_within
from cpc.data.prepare.tables import Table
from cpc.data.readers.dates import is_named_as_date
from cpc.errors import InputError, SpecError, counted

STORE, WEEK, SOURCE = "#store", "#week", "#source"
_SOURCES = ("the store's own sales", "other stores that week", "nearby weeks")
_MOST_ROWS = 50_000_000


def infer_shelf(sources: Sources, visits: Table, lines: Table, early: pl.Expr) -> Table:
    """`early` marks rows up to the end of estimation. Their shelves use no later sale, which keeps a holdout honest."""
    key, settings = (*sources.key, "infer"), sources.spec.infer
    seen = _placed(sources, lines).filter(~sources.is_outside()).with_columns(early.alias("#early"))
    texts = ({"price": "price"} if lines.has("price") else {}) | settings.columns
    if not texts:
        lines.require("price")
    values = [
        as_numbers(parse(text, (*key, "columns", name), sources.spellings).evaluate(seen)).alias(name)
        for name, text in texts.items()
    ]
    catalogue = _catalogue(sources, lines.with_frame(seen), texts)
    seen = seen.select(STORE, WEEK, "product", "#early", lines.origin.rows).with_columns(values)
    usable = pl.all_horizontal(pl.col(*texts).is_not_null(), *([pl.col("price") > 0] if "price" in texts else []))
    if unusable := seen.filter(~usable).height:
        sources.notes.append(
            f"{counted(unusable, 'line has', 'lines have')} no price above 0, so cannot show the shelf's."
        )

    _check_time_and_store(sources, lines, seen.filter(usable), list(texts))

    names = dict.fromkeys(name for role in ("store", "time") if visits.has(role) for name in (role, visits.roles[role]))
    shelves = _placed(sources, visits).select(
        STORE, WEEK, early.alias("#early"), *(n for n in names if n in visits.frame.columns)
    )
    shelves = shelves.unique(maintain_order=True)
    if shelves.height * seen["product"].n_unique() > _MOST_ROWS:
        raise SpecError(key, f"the shelf would have over {_MOST_ROWS:,} rows. Keep fewer products with `top`.")
    parts = [
        _offers(shelves.filter(part), seen.filter(known), usable, list(texts), settings.nearby)
        for part, known in ((pl.col("#early"), pl.col("#early")), (~pl.col("#early"), pl.lit(True)))
    ]
    shelf = pl.concat(parts).join(catalogue, on="product")
    for product in seen.join(shelf, on=[STORE, WEEK, "product"], how="anti")["product"].head(1):
        lines.refuse(
            pl.col("product") == product,
            lambda row: (
                f"no line gives a price for '{row['product']}'. Pool it with `infer.top`, or leave it out with `where`."
            ),
        )
    shares = [f"{(shelf[SOURCE] == rank).mean():.1%} from {source}" for rank, source in enumerate(_SOURCES)]  # type: ignore[str-bytes-safe]
    sources.notes.append(f"The inferred shelf has {shelf.height:,} prices: {', '.join(shares)}.")
    origin = replace(lines.origin, kind="shelf", rows=f"{lines.origin.rows} of the shelf")
    shelf = (
        shelf.sort(STORE, WEEK, "product").drop(STORE, WEEK, SOURCE, "#early").rename({lines.origin.rows: origin.rows})
    )
    aliases = [
        pl.col(role).alias(name)
        for role in ("product", "price")
        if (name := lines.roles[role]) and role in shelf.columns
    ]
    return replace(lines, frame=shelf.with_columns(aliases), origin=origin)


def _placed(sources: Sources, table: Table) -> pl.DataFrame:
    """With each row's store and week, in types that compare."""
    time = table.moments("time") if table.has("time") else pl.zeros(table.frame.height, eager=True)
    store = as_labels(table.frame["store"]) if table.has("store") else pl.lit("")
    return table.frame.with_columns(store.alias(STORE), key_of(sources, "week", time).alias(WEEK))


def _check_time_and_store(sources: Sources, lines: Table, seen: pl.DataFrame, names: list[str]) -> None:
    """A median over all weeks, or all stores, hides the very changes that show what a price does."""
    path, column = lines.origin.path, lines.roles["time"]
    lines.refuse_look_alike("store")
    if not lines.has("store"):
        sources.notes.append(f"{path.name} has no store column, so one shelf serves all.")
    if lines.has("time"):
        if not lines.frame["time"].dtype.is_temporal() and is_named_as_date(column or ""):
            sources.notes.append(f"'{column}' holds numbers, not dates, so each of its values counts as a week.")
    elif column and seen.n_unique([STORE, "product", *names]) > seen.n_unique([STORE, "product"]):
        raise InputError(
            f"{path}: prices change, but no column says when. Name the week or date with `columns: {{time: ...}}`. "
            "For one median price a product, write `time: false` there."
        )


def _catalogue(sources: Sources, lines: Table, priced: Collection[str]) -> pl.DataFrame:
    """Each product's first line, and what all its lines say alike, such as its brand, unless another file says it."""
    elsewhere = {name for kind, table in sources.tables.items() if kind != "choices" for name in table.frame.columns}
    roles = {name for pair in lines.roles.items() for name in pair}
    names = [
        name for name in lines.frame.columns if name in {*sources.mentions.columns} - {*elsewhere, *roles, *priced}
    ]
    rows = lines.frame.select("product", *names)
    lasting = [name for name in constant_within(rows, "product") if name != "product"]
    return lines.frame.group_by("product").agg(pl.col(lines.origin.rows).min(), *(pl.first(name) for name in lasting))


def _offers(
    shelves: pl.DataFrame, seen: pl.DataFrame, usable: pl.Expr, names: list[str], nearby: float
) -> pl.DataFrame:
    own = seen.filter(usable).group_by(STORE, WEEK, "product").agg(pl.col(names).median())
    weekly = own.group_by(WEEK, "product").agg(pl.col(names).median()).with_columns(pl.col(WEEK).alias("#sold"))
    launches = seen.group_by("product").agg(pl.col(WEEK).min().alias("#first"))
    weeks = shelves.select(WEEK).unique().join(launches, how="cross").filter(pl.col(WEEK) >= pl.col("#first"))
    # Of two weeks equally near, the earlier.
    weeks = weeks.sort(WEEK).join_asof(
        weekly.with_columns(pl.col(WEEK) + 1e-6).sort(WEEK),
        on=WEEK,
        by="product",
        strategy="nearest",
        check_sortedness=False,
    )
    sold = seen.select(WEEK, "product", pl.lit(True).alias("#bought")).unique()
    weeks = weeks.join(sold, on=[WEEK, "product"], how="left").drop_nulls("#sold")
    weeks = weeks.filter(((pl.col("#sold") - pl.col(WEEK)).abs() <= nearby) | pl.col("#bought").is_not_null())
    rows = shelves.join(weeks, on=WEEK).join(own, on=[STORE, WEEK, "product"], how="left", suffix="#own")
    source = (
        pl.when(pl.col(f"{names[0]}#own").is_not_null())
        .then(0)
        .when(pl.col("#sold") == pl.col(WEEK))
        .then(1)
        .otherwise(2)
    )
    return rows.select(
        *shelves.columns,
        "product",
        *(pl.coalesce(f"{name}#own", name).alias(name) for name in names),
        source.alias(SOURCE),
    )
