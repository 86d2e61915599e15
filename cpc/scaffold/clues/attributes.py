"""What an attribute's values are: amounts, levels or level codes, and which of them stand for a gap."""

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.doubts.codes import code_range
from cpc.data.doubts.column_names import names_a_category, names_an_amount
from cpc.scaffold.clues.groups import TASK, counts_rows
from cpc.scaffold.clues.names import means_none

MOST_LEVELS = 30
_MOST_CODES = 12
_MISSING_CODES = (-1, -9, -99, -999, -9999, 999, 9999, 99999)


def unfit(rows: pl.DataFrame, name: str) -> str | None:
    """Return why a column that differs within tasks is still no attribute."""
    column = rows[name]
    if column.dtype.is_temporal():
        return "it is a date or a time"
    if column.dtype == pl.String and column.n_unique() > MOST_LEVELS:
        return f"it has more than {MOST_LEVELS} levels"
    if counts_rows(rows, name) or _is_serial(column):
        return "it only numbers the rows"
    return None


def _is_serial(column: pl.Series) -> bool:
    """Tell whether whole numbers never repeat, and are in order or leave few gaps, as in a file that was re-sorted."""
    if not column.dtype.is_integer() or not column.is_unique().all():
        return False
    return column.is_sorted() or (len(column) > MOST_LEVELS and column.sort().diff().median() == 1)


def missing_code(column: pl.Series) -> int | None:
    """Return a value such as -99 that lies far from all the others, which are amounts of 0 or more."""
    if not column.dtype.is_numeric():
        return None
    values = column.drop_nulls().unique().cast(pl.Float64)
    for code in _MISSING_CODES:
        rest = values.filter(values != code)
        is_effects_code = code == -1 and rest.is_in([0.0, 1.0]).all()
        stands_apart = (rest >= 0).all() and (code < 0 or (rest < code / 3).all())
        if 1 < len(rest) < len(values) and stands_apart and not is_effects_code:
            return code
    return None


def level_codes(column: pl.Series, *, in_design: bool = False) -> range:
    """Return the codes 1, 2, 3 that stand for a column's levels; an empty range if its numbers are amounts."""
    codes = code_range(column, unused=int(in_design))
    if names_a_category(column.name) or in_design:
        return codes if 2 < len(codes) <= MOST_LEVELS or codes == range(1, 3) else range(0)
    return codes if 2 < len(codes) <= _MOST_CODES and codes[0] == 1 and not names_an_amount(column.name) else range(0)


def hides_with_zero(rows: pl.DataFrame, name: str) -> bool:
    """Tell whether 0 is only ever on all the rows of a task, as where a partial profile does not show an attribute."""
    hidden = pl.col(name) == 0
    return bool(rows.select(hidden.any() & (hidden.all().over(TASK) == hidden).all()).item())


def none_product(rows: pl.DataFrame, product: str, attributes: list[str]) -> str | None:
    """Return the product that is "none of these": it is called so, or it alone is numbered and has no attributes."""
    labels = as_labels(rows[product])
    if called := [label for label in labels.unique(maintain_order=True) if means_none(label)]:
        return called[0]
    if len(attributes) < 2 or not rows[product].dtype.is_numeric():
        return None
    blank = pl.all_horizontal(pl.col(attributes).cast(pl.String).fill_null("0").is_in(["0", "0.0", "false"]))
    blanks = rows.group_by(labels.alias("#label")).agg(blank.all().alias("#blank")).filter("#blank")["#label"]
    return blanks[0] if len(blanks) == 1 else None
