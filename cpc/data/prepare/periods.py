"""A dataset's periods, as conditions on `time`."""

from collections.abc import Mapping

import polars as pl

from cpc.data.casts import are_year_weeks
from cpc.data.prepare.files import Sources
from cpc.data.readers.dates import as_day, named_weeks
from cpc.errors import SpecError, counted
from cpc.spec.datasets import ESTIMATION


def resolve_periods(sources: Sources, occasions: pl.DataFrame) -> Mapping[str, pl.Expr]:
    if sources.visits.has("time") and "time" in occasions.columns and are_year_weeks(occasions["time"]):
        sources.notes.append(
            f"Where elapsed time matters, '{sources.visits.roles['time']}' is read as year and ISO week."
        )
    if not sources.spec.periods:
        return {ESTIMATION: pl.lit(True)}
    time, spans = _spans(sources, occasions)
    periods = {}
    for name, (first, last) in sorted(spans.items(), key=lambda item: item[1]):
        if ESTIMATION in spans and last < spans[ESTIMATION][0]:
            sources.notes.append(f"The period '{name}' precedes estimation, so it only starts the history.")
        else:
            periods[name] = time.is_between(pl.lit(first), pl.lit(last))
    if unused := occasions.filter(~pl.any_horizontal(*periods.values())).height:
        sources.notes.append(
            f"{counted(unused, 'occasion is', 'occasions are')} in no period that is fitted or forecast, "
            "and can only feed the history."
        )
    return periods


def until_estimation(sources: Sources, rows: pl.DataFrame) -> pl.Expr:
    """Whether a row is no later than the estimation period."""
    if ESTIMATION not in sources.spec.periods:
        return pl.lit(True)
    time, spans = _spans(sources, rows)
    return time <= pl.lit(spans[ESTIMATION][1])


def _spans(sources: Sources, rows: pl.DataFrame) -> tuple[pl.Expr, dict[str, list]]:
    sources.visits.with_frame(rows).require("time")
    dated, spans = rows["time"].dtype.is_temporal(), {}
    for name, limits in sources.spec.periods.items():
        try:
            spans[name] = sorted(as_day(str(end)) if dated else _number(end) for end in limits)
        except ValueError:
            kind = "dates. Write the limits as 2024-01-31" if dated else "numbers. Write the limits that way"
            raise SpecError((*sources.key, "periods", name), f"the time column holds {kind}.") from None
    return pl.col("time").cast(pl.Date) if dated else pl.col("time"), spans


def _number(limit: float | str) -> float:
    week = named_weeks(pl.Series([str(limit)]))
    return float(limit if week is None else week[0])
