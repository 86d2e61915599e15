"""Answers that are not purchases: ranks, ratings, allocations, and the number of the chosen product."""

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_flags, as_labels, as_numbers
from cpc.data.columns import OCCASION, UNITS
from cpc.data.dataset import Dataset
from cpc.data.doubts import SAMPLE_ROWS
from cpc.data.doubts.advice import as_code, confirming, mapping, quoted
from cpc.data.doubts.column_names import named_like
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.spec.schema import Spec

_FEWEST_OCCASIONS = 10
"""In fewer, purchases may fall into any pattern by chance."""
_NEARLY_ALL = 0.9
_TOP_RATING = 10
MARK_THE_CHOSEN = "make a column with 1 on the chosen row and 0 on the others, and name that as `choice`"
_VALUE = pl.col("value")


def remedy_for_choice(table: Table) -> str:
    """Return what to do about a long file's `choice` that holds other numbers than 0 and 1."""
    name, answers = table.roles["choice"] or "choice", _answers(table, "choice")
    as_units = f"map it with {mapping('units', name)} in place of `choice`"
    if _are_positions(answers):
        return (
            f"It has one number for each occasion. If that is the place of the chosen product, {MARK_THE_CHOSEN}. "
            f"Only if it counts the units bought of that row's product, {as_units}."
        )
    if _are_ranks(answers):
        return f"It looks like ranks. {_as_ranks(table, 'choice')}"
    if mark := _mark_of(answers):
        recoding = _recoding(table, "choice", mark)
        return f"One row of each occasion has {mark}. If that marks the chosen row, add {recoding}."
    return (
        f"If it counts the units bought, {as_units}. If it is a rating or the number of the chosen product, "
        f"{MARK_THE_CHOSEN}. If the value marks an occasion with no answer, add it to `skipped`."
    )


def holds_ranks(table: Table, role: str) -> bool:
    return _are_ranks(_answers(table, role))


def question_units(sources: Sources, table: Table) -> None:
    """Warn if `units` that alone say what was chosen look like another kind of answer."""
    name, answers = table.roles["units"] or "units", _answers(table, "units")
    if sources.confirms("units") or answers[OCCASION].n_unique() < _FEWEST_OCCASIONS:
        return
    values = answers["value"].to_numpy()
    # Receipts list only what was bought, so it means nothing that each of their rows has units.
    offered = sources.spec.layout != "scanner"
    if offered and (values > 1).any() and _are_positions(answers):
        doubt = f"has one number for each occasion. If that is the place of the chosen product, {MARK_THE_CHOSEN}."
    elif _are_ranks(answers):
        first = _as_ranks(table, "units") + " Ranks need `layout: long`." * (not offered)
        doubt = f"looks like ranks, so the higher a product's number, the more of it counts as bought. {first}"
    elif (
        offered and (values > 0).mean() > _NEARLY_ALL and not _total(answers) and _are_not_sales(sources, table, values)
    ):
        doubt = "says that nearly every product is bought every time. If it is a rating, a code or a pack size, "
        doubt += f"{MARK_THE_CHOSEN}, with {mapping('units', None)}."
    else:
        return
    sources.doubted.add("units")
    sources.warnings.append(
        f"'{name}' is fitted as units bought, but {doubt} If it does count units, add {confirming(name)}."
    )


def question_allocations(spec: Spec, sources: Sources, dataset: Dataset) -> None:
    """Warn if every occasion has the same number of units, as when points are shared among the products."""
    if "units" in sources.doubted or sources.confirms("units") or sources.spec.task_weight:
        return
    total = _usual(dataset.occasions[UNITS].to_numpy())
    if total < 1.5:
        return
    sources.doubted.add("units")
    name = (
        dataset.roles["units"]
        if sources.tables["choices"].has("units") or sources.spec.is_by_product("units")
        else None
    )
    # With tastes that differ, the count of choices moves the estimates, and not only their errors.
    differ = bool(spec.random) or max(spec.segments.count) > 1
    remedy = "add `task_weight: 1`, so that a task counts as one choice"
    remedy = f"divide '{name}' by {total:g} in the file" if sources.spec.layout == "scanner" else remedy
    if name and (differ or spec.estimation.errors == "hessian"):
        sources.warnings.append(
            f"'{name}' sums to {total:g} in nearly every occasion, and each occasion counts as {total:g} independent "
            f"choices. If these are points or shares, the fit looks far more certain than it is: {remedy}"
            f"{'' if differ else ', or set `estimation.errors: robust`'}. "
            f"If they are separate purchases, add {confirming(name)}."
        )


def question_receipts(sources: Sources, dataset: Dataset) -> None:
    """Warn if receipts list all that was on offer, as a long file does, so that each product counts as bought."""
    if sources.tables["choices"].has("units") or sources.confirms("product"):
        return
    shelved = dataset.shelf_of >= 0
    offered = dataset.shelf_sizes[dataset.shelf_of[shelved]] - bool(dataset.outside)
    bought = np.bincount(dataset.purchases[OCCASION], minlength=len(shelved))[shelved]
    if len(bought) >= _FEWEST_OCCASIONS and np.mean((bought >= offered) & (offered > 1)) > _NEARLY_ALL:
        sources.warnings.append(
            "nearly every occasion has a row for every product, and each row counts as a purchase. If the rows are "
            "what was on offer, use `layout: long` and name the `choice` under `columns`. "
            f"If all were bought, add {confirming('product')}."
        )


def _are_not_sales(sources: Sources, table: Table, values: Floats) -> bool:
    """Tell units on every row from a market's sales: they are a few small numbers, or another column is the choice."""
    if not (values % 1).any() and values.max() <= _TOP_RATING:
        return True
    marks = (table.frame[name] for name in named_like("choice", table.frame.columns))
    return sources.guesses("units") and any(not as_flags(column).has_nulls() for column in marks)


def _answers(table: Table, role: str) -> pl.DataFrame:
    """Return OCCASION and the role's `value`, with 0 for a gap, of enough whole occasions to show a pattern."""
    frame = table.frame.select(OCCASION, role)
    if frame.height > SAMPLE_ROWS:
        frame = frame.filter(pl.col(OCCASION) <= frame[OCCASION][SAMPLE_ROWS])
    return frame.select(OCCASION, value=as_numbers(frame[role]).fill_null(0.0))


def _mostly(answers: pl.DataFrame, condition: pl.Expr) -> bool:
    """Tell whether the condition holds in nearly all occasions that have an answer."""
    holds = answers.filter((_VALUE > 0).any().over(OCCASION)).group_by(OCCASION).agg(holds=condition)["holds"]
    return holds.sum() > _NEARLY_ALL * len(holds)


def _are_positions(answers: pl.DataFrame) -> bool:
    """Tell whether each occasion has one row's number, on its first row, its last or all. One more may mean none."""
    fits = (_VALUE.max() <= pl.len() + 1) & (_VALUE % 1 == 0).all() & (pl.len() > 1)
    alone = (_VALUE != 0).sum() == 1
    places = (alone & (_VALUE.first() > 0), alone & (_VALUE.last() > 0), _VALUE.n_unique() == 1)
    return any(_mostly(answers, fits & place) for place in places)


def _are_ranks(answers: pl.DataFrame) -> bool:
    """Tell whether each occasion has 1, 2, ... once each, on all its rows or on the best few."""
    given, occasions = _VALUE.filter(_VALUE > 0).sort(), answers.filter(_VALUE > 0)[OCCASION].n_unique()
    enough_seconds = (answers["value"] == 2).sum() > _NEARLY_ALL * occasions  # which spares most files the sorting
    return enough_seconds and _mostly(answers, (given == pl.int_range(1, given.len() + 1)).all() & (given.len() > 1))


def _mark_of(answers: pl.DataFrame) -> str | None:
    """Return the one of a column's two values that each occasion has once."""
    values = set(answers["value"].unique())
    marks = values if len(values) == 2 else set()
    once = [mark for mark in marks if _mostly(answers, _VALUE.eq(mark).sum() == 1)]
    return f"{once[0]:g}" if len(once) == 1 else None


def _as_ranks(table: Table, role: str) -> str:
    name = table.roles[role] or role
    return (
        f"If 1 is the best, write {mapping('rank', name)} in place of `{role}`. "
        "If the highest number is the best, also reverse them under `levels`."
    )


def _recoding(table: Table, role: str, mark: str) -> str:
    """Return the `levels` that turn one of the role's values into 1 and the others into 0."""
    column = table.frame[role]
    values = as_labels(column.drop_nulls().unique().sort())
    pairs = ", ".join(f"{as_code(value)}: {int(value == mark)}" for value in values)
    return f"`levels: {{{quoted(table.roles[role] or role)}: {{{pairs}}}}}`"


def _total(answers: pl.DataFrame) -> float:
    return _usual(answers.group_by(OCCASION).agg(_VALUE.sum())["value"].to_numpy())


def _usual(totals: Floats) -> float:
    """Return the total that nearly all occasions have, give or take rounding; 0 if there is none."""
    # An occasion that chose nothing has a single unit.
    several = totals[totals > 1]
    if len(several) < max(_FEWEST_OCCASIONS, len(totals) / 2):
        return 0.0
    usual = float(np.median(several))
    among = several if usual > 3 else totals[totals > 0]
    return usual if np.mean(np.abs(among - usual) <= 0.02 * usual) > _NEARLY_ALL else 0.0
