"""A dataset's `rules`, for rows that cannot be used as they are. Whatever one does is counted in a note."""

from collections import defaultdict

import polars as pl

from cpc.data.casts import as_labels, as_numbers
from cpc.data.columns import OCCASION, PERSON
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.errors import SpecError, counted, listing

UNKNOWN = "unknown"
_SOLD = "#units sold"


def clean_receipts(sources: Sources, lines: Table) -> Table:
    """The lines are numbered, and so in order of person and time."""
    rules = sources.spec.rules
    if rules.repeated_lines != "add":
        filed = sources.tables["choices"]
        # Where each line is its own occasion, only a copy of the whole line is a repeat.
        by_occasion = rules.repeated_lines == "refuse" and (filed.has("occasion") or "trips" in sources.tables)
        same = [OCCASION, "product"] if by_occasion else [n for n in filed.frame.columns if n != lines.origin.rows]
        repeated = lines.frame.select(~pl.struct(same).is_first_distinct()).to_series()
        if rules.repeated_lines == "refuse":
            cause = "is on this occasion's lines twice" if by_occasion else "is on an identical line above"
            lines.refuse(
                repeated,
                lambda row: (
                    f"'{row['product']}' {cause}. If that is a copy, keep one of them. "
                    "If both were bought, set `rules.repeated_lines: add`."
                ),
            )
        lines = _without(sources, lines, repeated, "repeating an earlier one exactly")
    if not lines.has("units"):
        return lines
    units = lines.numbers("units")
    if rules.zero_units == "refuse":
        lines.refuse(
            units == 0,
            lambda _: (
                "a line has 0 units. Set `rules.zero_units` to `drop`. But if the file lists every product on offer, "
                "bought or not, use `layout: long`."
            ),
        )
    if rules.returns == "refuse":
        lines.refuse(
            units < 0,
            lambda _: (
                "a line has negative units, as a return does. Set `rules.returns` to `net` or `drop`. "
                "If the number is a code for an unknown quantity, only `drop` is right."
            ),
        )
    lines = _without(sources, lines.with_frame(lines.frame.with_columns(units)), units == 0, "with 0 units")
    if rules.returns == "net":
        return _net_of_returns(sources, lines)
    return _without(sources, lines, lines.frame["units"] < 0, "of returns")


def before_returns(lines: Table) -> Table:
    """Return the lines with the units that their totals paid for, so that `total / units` stays a unit's price."""
    return lines.with_frame(lines.frame.with_columns(units=_SOLD)) if _SOLD in lines.frame.columns else lines


def clean_people(sources: Sources) -> None:
    """People who lack a column that the model reads, or who are not in the people file at all."""
    rule, people = sources.spec.rules.missing_people, sources.tables.get("people")
    if rule != "refuse" and sources.spec.layout != "scanner":
        _clean_respondents(sources)
    if rule == "refuse" or people is None:
        return
    people.require("person")
    own = {name for role in ("person", "weight") for name in (role, people.roles[role])}
    needed = [name for name in people.frame.columns if name in sources.mentions.modelled - own]
    listed = {
        kind: table for kind in ("choices", "trips") if (table := sources.tables.get(kind)) and table.has("person")
    }
    ids = pl.concat(
        [as_labels(table.frame["person"]) for table in listed.values()] or [pl.Series("person", dtype=pl.String)]
    )
    rows = people.frame.with_columns(as_labels(people.frame["person"]))
    rows = pl.concat([rows, ids.drop_nulls().unique().to_frame().join(rows, "person", "anti")], how="diagonal")
    lacking = pl.any_horizontal(pl.col(people.origin.rows).is_null(), *(rows[name].is_null() for name in needed))
    affected = rows.filter(lacking, pl.col("person").is_in(ids.implode()))["person"]
    if affected.is_empty():
        return
    gaps = listing(name for name in needed if rows[name].has_nulls())
    what = f"{counted(len(affected), 'person lacks', 'people lack')} {gaps or 'a row'} in {people.origin.path.name}"
    if rule == "drop":
        if len(affected) == ids.n_unique():
            raise SpecError((*sources.key, "rules", "missing_people"), f"all {what}. Check the ids and the columns.")
        for kind, table in listed.items():
            gone = as_labels(table.frame["person"]).is_in(affected.implode()).fill_null(False)
            sources.tables[kind] = table.with_frame(table.frame.filter(~gone))
        sources.notes.append(f"{what}; such people are left out.")
        return
    filled = [_filled(rows[name]) for name in needed if rows[name].has_nulls()]
    sources.tables["people"] = people.with_frame(rows.with_columns(*filled, pl.col(people.origin.rows).fill_null(0)))
    sources.notes.append(f"{what}; they get the file's mean of a number, or the level '{UNKNOWN}'.")


def _clean_respondents(sources: Sources) -> None:
    """The same for the covariates that stand in `choices` itself, on each row of a person."""
    table = sources.tables["choices"]
    read = sources.mentions.covariates if "people" in sources.tables else sources.mentions.modelled
    person = next((role for role in ("person", "occasion") if table.has(role)), table.origin.rows)
    names = [name for name in table.frame.columns if name in read and table.frame[name].has_nulls()]
    # A column that varies within a person describes something else, and one that is given once is known.
    names = [n for n in names if table.frame.select((pl.col(n).drop_nulls().n_unique().over(person) <= 1).all()).item()]
    names = [n for n in names if n not in (*table.roles, *table.roles.values()) and not _is_of_a_product(sources, n)]
    if not names:
        return
    rows = table.frame.with_columns(pl.col(names).drop_nulls().first().over(person))
    people = rows.select(person, *names).unique(person, keep="first", maintain_order=True)
    lacking = pl.any_horizontal(pl.col(names).is_null())
    if count := people.filter(lacking).height:
        gaps = listing(name for name in names if people[name].has_nulls())
        what = f"{counted(count, 'person lacks', 'people lack')} {gaps} in {table.origin.path.name}"
        if count == people.height and sources.spec.rules.missing_people == "drop":
            raise SpecError((*sources.key, "rules", "missing_people"), f"all {what}. Check the columns.")
        if sources.spec.rules.missing_people == "drop":
            rows = rows.filter(~lacking)
            sources.notes.append(f"{what}; such people are left out.")
        else:
            filled = people.with_columns(_filled(people[name]) for name in names)
            rows = rows.drop(names).join(filled, person, "left", maintain_order="left").select(rows.columns)
            sources.notes.append(f"{what}; they get the people's mean of a number, or the level '{UNKNOWN}'.")
    sources.tables["choices"] = table.with_frame(rows)


def _is_of_a_product(sources: Sources, name: str) -> bool:
    """Tell whether it is one product's column in a wide file, or empty on only some rows of a long file's occasion."""
    table = sources.tables["choices"]
    if sources.spec.layout == "long" and table.has("occasion") and name not in sources.mentions.covariates:
        task = [role for role in ("person", "occasion") if table.has(role)]
        return table.frame.select((pl.col(name).n_unique().over(task) > 1).any()).item()
    return any(name in sources.columns_of(varying) for varying in sources.spec.varying)


def _filled(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        return column.fill_null(UNKNOWN)
    numbers = as_numbers(column)
    return numbers.fill_null(float(numbers.drop_nulls().to_numpy().mean())) if numbers.count() else numbers


def _net_of_returns(sources: Sources, lines: Table) -> Table:
    """A return cancels the person's latest units of that product, up to and including its own occasion."""
    frame = lines.frame.with_row_index("#line")
    involved = frame.filter((pl.col("units") < 0).any().over(PERSON, "product")).sort(
        OCCASION, pl.col("units") < 0, "#line"
    )
    units, bought, unmatched = frame["units"].to_numpy(writable=True), defaultdict[tuple, list[int]](list), 0.0
    returned = -units[units < 0].sum()
    for line, *key in involved.select("#line", PERSON, "product").iter_rows():
        earlier = bought[*key]
        if units[line] > 0:
            earlier.append(line)
            continue
        while units[line] < 0 and earlier:
            taken = min(-units[line], units[earlier[-1]])
            units[line], units[earlier[-1]] = units[line] + taken, units[earlier[-1]] - taken
            del earlier[len(earlier) - (units[earlier[-1]] == 0) :]
        unmatched -= units[line]
    if returned:
        sources.notes.append(
            f"{counted(returned - unmatched, 'returned unit cancels', 'returned units cancel')} earlier purchases; "
            f"{counted(unmatched, 'matches none, and is', 'match none, and are')} left out."
        )
    return lines.with_frame(
        lines.frame.with_columns(pl.col("units").alias(_SOLD), units=units).filter(pl.col("units") > 0)
    )


def _without(sources: Sources, lines: Table, gone: pl.Series, cause: str) -> Table:
    if gone.any():
        sources.notes.append(f"Left out: {counted(gone.sum(), 'line', 'lines')} {cause}.")
    return lines.with_frame(lines.frame.filter(~gone))
