"""The scanner layout's `trips`: a row per visit, with or without a purchase."""

from collections.abc import Callable

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.columns import OCCASION, PERSON
from cpc.data.expressions import conjuncts
from cpc.data.prepare.files import Sources
from cpc.data.prepare.occasions import constant_within, number_occasions
from cpc.data.prepare.tables import Table
from cpc.errors import InputError, SpecError

_WHEN_AND_WHERE = ("time", "date", "store")
_TRIP = "#trip"


def join_trips(sources: Sources, purchases: Table) -> tuple[Table, Table]:
    """The rows that make the occasions, and the purchases with their trips' columns. Both are numbered."""
    trips = sources.tables["trips"]
    shared = [role for role in _WHEN_AND_WHERE if trips.has(role) and purchases.has(role)]
    keys = ["person", *(["occasion"] if trips.has("occasion") and purchases.has("occasion") else shared)]
    for table in (trips, purchases):
        table.require(*keys, *shared)
    trips.refuse_repeats(
        keys,
        "If the rows are copies, keep one. If they are two trips, give each trip an id in both files, "
        "and name it with `columns: {occasion: ...}`.",
    )
    if sources.every_trip and purchases.has("weight") and not trips.has("weight"):
        raise InputError(
            f"{purchases.origin.path}: has the weights, but a trip without a purchase needs one too. Move "
            f"'{purchases.roles['weight']}' to the people or the trips or, if it is no weight, "
            "add `columns: {weight: false}`."
        )
    trips = number_occasions(trips)

    known, wanted = (_comparable(table, [*keys, *shared]) for table in (trips, purchases))
    trip = wanted.join(known.select(keys).with_row_index(_TRIP), on=keys, how="left", maintain_order="left")[_TRIP]
    own = {"product", "units", *(purchases.roles[role] for role in ("product", "units"))}
    of_trips = trips.frame[trip].select(pl.exclude(*filter(None, own)))
    # A purchase with no trip keeps its own values, by which `where` may leave it out.
    filled = (
        column.fill_null(purchases.frame[name]) if purchases.frame.schema.get(name) == column.dtype else column
        for name, column in of_trips.to_dict().items()
    )
    differing = {f"#other {role}": wanted[role] != known[role][trip] for role in shared}
    joined = purchases.frame.with_columns(filled).with_columns(**differing)
    kept, lines = _kept(sources, trips, purchases.with_frame(joined))

    def refuse(bad: pl.Expr, problem: Callable[..., str]) -> None:
        rows = lines.frame.filter(bad)[purchases.origin.rows]
        purchases.refuse(pl.col(purchases.origin.rows).is_in(rows.implode()), problem)

    refuse(
        pl.col(OCCASION).is_null(),
        lambda row: (
            f"this purchase has no trip: {trips.origin.path} lacks {purchases.describe(row, keys)}. "
            "Add the trip, or leave the purchase out with `where`."
        ),
    )
    for role in shared:
        refuse(
            pl.col(f"#other {role}"),
            lambda row, role=role: (
                f"{purchases.describe(row, [role])} is not that of its trip in {trips.origin.path} "
                f"({purchases.describe(row, keys)}). Correct one of the two."
            ),
        )
    lines = lines.with_frame(lines.frame.drop(*differing).sort(OCCASION, maintain_order=True))
    return renumbered(kept, lines) if sources.every_trip else (number_occasions(lines),) * 2


def renumbered(trips: Table, lines: Table) -> tuple[Table, Table]:
    """After some trips were left out, with their lines."""
    kept = number_occasions(trips.with_frame(trips.frame.with_columns(pl.col(OCCASION).alias(_TRIP)))).frame
    numbers = kept.select(PERSON, OCCASION)[kept[_TRIP].search_sorted(lines.frame[OCCASION])]
    return trips.with_frame(kept.drop(_TRIP)), lines.with_frame(lines.frame.with_columns(numbers))


def _kept(sources: Sources, trips: Table, purchases: Table) -> tuple[Table, Table]:
    """Each part of `where` also applies to the trips if they have its columns, or they would pass for idle visits."""
    parts = conjuncts(sources.spec.where, (*sources.key, "where"), sources.spellings) if sources.spec.where else []
    of_trips = set(trips.frame.columns) - {"units", trips.roles["units"]}
    for part in parts:
        if part.inputs <= of_trips:
            trips = trips.with_frame(trips.frame.filter(part.condition(trips.frame)))
        kept = part.condition(purchases.frame).fill_null(purchases.frame[OCCASION].is_null())
        personal = part.inputs <= set(
            constant_within(purchases.frame.select("person", *part.inputs - {"person"}), "person")
        )
        if sources.every_trip and personal and not kept.all() and not part.inputs <= of_trips:
            raise SpecError(
                part.key,
                f"`{part.text}` leaves out whole people, but {trips.origin.path} lacks its columns, so their trips "
                "would stay, with no purchase. Add the columns there.",
            )
        purchases = purchases.with_frame(purchases.frame.filter(kept))
    if purchases.frame.is_empty():
        raise SpecError((*sources.key, "where"), f"keeps no row of {purchases.origin.path}. Loosen the condition.")
    if parts:
        sources.notes.append(f"`where` keeps {purchases.frame.height:,} lines and {trips.frame.height:,} trips.")
    return trips, purchases


def _comparable(table: Table, roles: list[str]) -> pl.DataFrame:
    """As text. A time of day counts only where nothing else tells trips apart."""

    def text(role: str) -> pl.Series:
        values = table.moments(role) if role in ("time", "date") else table.frame[role]
        by_day = values.dtype.is_temporal() and "occasion" in roles
        return as_labels(values.cast(pl.Date) if by_day else values)

    return pl.DataFrame([text(role) for role in dict.fromkeys(roles)])
