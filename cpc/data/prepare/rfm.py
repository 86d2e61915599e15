"""`usage`: each person's recency, frequency and spend in the weeks before estimation."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpc.arrays import sum_by
from cpc.data.casts import as_labels, as_numbers, as_weeks
from cpc.data.columns import INSIDE, OCCASION, PAID, UNITS
from cpc.data.dataset import Dataset
from cpc.data.expressions import parse
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.errors import SpecError, counted
from cpc.spec.datasets import ESTIMATION

_NAMES = ("recency", "frequency", "spend")


def measure_usage(sources: Sources, dataset: Dataset, lines: Table | None) -> pl.DataFrame:
    """A row per person, and a last one, with no id, for somebody who bought nothing. Recency is in weeks."""
    key, settings, times = (*sources.key, "usage"), sources.spec.usage, dataset.times
    fitted = dataset.in_period(ESTIMATION)
    if times is None or not len(fitted) or times[fitted].min() == times.min():
        raise SpecError(key, f"'{dataset.name}' has no occasion before estimation. Start `periods.estimation` later.")
    by_date = dataset.roles["date"] and "date" in dataset.occasions and dataset.occasions["date"].dtype.is_temporal()
    moments = dataset.occasions["date"] if by_date else times
    weeks = as_weeks(moments).to_numpy()
    ago = weeks[fitted].min() - weeks
    span = min(ago.max(), settings.weeks if settings and settings.weeks else np.inf)
    counted = (times < times[fitted].min()).to_numpy() & (ago <= span + 1e-9)
    receipts = _paid(sources, dataset, lines)
    receipts = receipts.filter(counted[receipts[OCCASION]])
    occasions, size = np.unique(receipts[OCCASION]), dataset.people.height + 1
    recency = np.full(size, span)
    np.minimum.at(recency, dataset.person_of[occasions], ago[occasions])
    frequency = np.bincount(dataset.person_of[occasions], minlength=size)
    paid = sum_by(dataset.person_of[receipts[OCCASION]], receipts[PAID].to_numpy(), size)
    ids = as_labels(dataset.people["person"]).extend_constant(None, 1)
    table = {"person": ids, "recency": recency, "frequency": frequency, "spend": paid / np.maximum(frequency, 1)}
    return pl.DataFrame(table).fill_nan(None)


def with_usage(sources: Sources, dataset: Dataset, usage: pl.DataFrame) -> Dataset:
    key = (*sources.key, "usage")
    for name in set(_NAMES) & set(dataset.names):
        raise SpecError(key, f"would make '{name}', which is already a column. Rename that.")
    ids = as_labels(dataset.people["person"]).to_frame()
    places = ids.join(usage.with_row_index(), on="person", how="left", maintain_order="left")["index"]
    own = usage[places.fill_null(usage.height - 1)]
    if own["spend"].has_nulls() and "spend" in sources.mentions.modelled:
        person = own.filter(pl.col("spend").is_null())["person"][0]
        raise SpecError(
            key, f"a line of person {person} before estimation has no price. Say what it cost with `spend`."
        )
    if idle := (own["frequency"] == 0).sum():
        sources.notes.append(
            f"{counted(idle, 'person', 'people')} bought nothing in the {usage['recency'][-1]:.3g} weeks before "
            "estimation: that is their recency, and their frequency and spend are 0."
        )
    return replace(dataset, people=dataset.people.with_columns(own.select(_NAMES)))


def _paid(sources: Sources, dataset: Dataset, lines: Table | None) -> pl.DataFrame:
    """Each line's occasion and amount: by `spend`, or at the receipt's price, or else at the shelf's."""
    text = sources.spec.usage and sources.spec.usage.spend
    rows = dataset.described(dataset.purchases.filter(INSIDE), None if text else ["price"])
    if lines and (text or lines.has("price")):
        rows = lines.frame.with_columns(sources.units(lines)).filter(~sources.is_outside())
    if isinstance(text, str):
        paid = as_numbers(parse(text, (*sources.key, "usage", "spend"), sources.spellings).evaluate(rows))
    else:
        paid = rows[UNITS] * (as_numbers(rows["price"]) if "price" in rows.columns else np.nan)
    return rows.select(OCCASION, paid.alias(PAID))
