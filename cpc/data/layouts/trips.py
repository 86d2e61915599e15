"""The scanner layout's `trips`: a row per visit, with or without a purchase."""

import polars as pl

from cpc.data.columns import OCCASION, PERSON
from cpc.data.expressions import parse
from cpc.data.occasions import number_occasions
from cpc.data.sources import Sources
from cpc.data.tables import Table
from cpc.data.values import as_labels
from cpc.errors import SpecError

_WHEN_AND_WHERE = ("time", "date", "store")
_TRIP = "#trip"


def join_trips(sources: Sources, purchases: Table) -> tuple[Table, Table]:
    """The rows that make the occasions, and the purchases with their trips' columns. Both are numbered."""
    trips = sources.tables["trips"]
    shared = [role for role in _WHEN_AND_WHERE if trips.has(role) and purchases.has(role)]
    keys = ["person", *(["occasion"] if trips.has("occasion") and purchases.has("occasion") else shared)]
    for table in (trips, purchases):
        table.require(*keys, *shared)
    trips.refuse_repeats(keys, "Give each trip an id in both files, and name it with `columns: {occasion: ...}`.")
    trips = number_occasions(_kept(sources, trips))

    known, wanted = (_comparable(table, [*keys, *shared]) for table in (trips, purchases))
    trip = wanted.join(known.select(keys).with_row_index(_TRIP), on=keys, how="left", maintain_order="left")[_TRIP]
    purchases.refuse(
        trip.is_null(),
        lambda row: (
            f"this purchase has no trip: {trips.origin.path} lacks {purchases.describe(row, keys)}. "
            "Add the trip, or leave the purchase out with `where`."
        ),
    )
    for role in shared:
        purchases.refuse(
            wanted[role] != known[role][trip],
            lambda row, role=role: (
                f"{purchases.describe(row, [role])} is not that of its trip in {trips.origin.path} "
                f"({purchases.describe(row, keys)}). Correct one of the two."
            ),
        )
    own = {"product", "units", *(purchases.roles[role] for role in ("product", "units"))}
    of_trips = trips.frame[trip].select(pl.exclude(*filter(None, own)))
    if sources.every_trip:
        return trips, purchases.with_frame(purchases.frame.with_columns(of_trips).sort(OCCASION, maintain_order=True))
    purchases = number_occasions(purchases.with_frame(purchases.frame.with_columns(of_trips.drop(PERSON, OCCASION))))
    return purchases, purchases


def renumbered(trips: Table, lines: Table) -> tuple[Table, Table]:
    """After some trips were left out, with their lines."""
    kept = number_occasions(trips.with_frame(trips.frame.with_columns(pl.col(OCCASION).alias(_TRIP)))).frame
    numbers = kept.select(PERSON, OCCASION)[kept[_TRIP].search_sorted(lines.frame[OCCASION])]
    return trips.with_frame(kept.drop(_TRIP)), lines.with_frame(lines.frame.with_columns(numbers))


def _kept(sources: Sources, trips: Table) -> Table:
    """Trips that `where` forgot would pass for visits without a purchase."""
    if sources.spec.where is None:
        return trips
    condition = parse(sources.spec.where, (*sources.key, "where"))
    if not condition.inputs <= set(trips.frame.columns) - {"units", sources.visits.roles["units"]}:
        if sources.every_trip:
            sources.notes.append("`where` reads columns that the trips lack, so every trip stays, with what is kept.")
        return trips
    kept = condition.condition(trips.frame).fill_null(False)
    if not kept.any():
        raise SpecError(condition.key, f"keeps no row of {trips.origin.path}. Loosen the condition.")
    sources.notes.append(f"`where` keeps {kept.sum():,} of {len(kept):,} trips.")
    return trips.with_frame(trips.frame.filter(kept))


def _comparable(table: Table, roles: list[str]) -> pl.DataFrame:
    """As text. A time of day counts only where nothing else tells trips apart."""

    def text(role: str) -> pl.Series:
        values = table.moments(role) if role in ("time", "date") else table.frame[role]
        by_day = values.dtype.is_temporal() and "occasion" in roles
        return as_labels(values.cast(pl.Date) if by_day else values)

    return pl.DataFrame([text(role) for role in dict.fromkeys(roles)])
