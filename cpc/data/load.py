"""A spec's dataset section to a `Dataset`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from cpc.arrays import sum_by
from cpc.data.answers.models import refuse_unsuited_models
from cpc.data.columns import BOUGHT_ROW, INSIDE, LABEL, LIKE, OCCASION, PERSON, SHELF, UNITS, WEIGHT
from cpc.data.dataset import Dataset, arrange_shelves
from cpc.data.doubts import SAMPLE_ROWS
from cpc.data.doubts.advice import mapping
from cpc.data.doubts.answers import question_allocations, question_receipts, question_units
from cpc.data.doubts.codes import question_codes
from cpc.data.doubts.overlap import question_overlap
from cpc.data.doubts.roles import question_missing_person, question_roles
from cpc.data.doubts.totals import question_totals
from cpc.data.expressions import Expression, parse, unknown_column
from cpc.data.holdout import with_holdout
from cpc.data.layouts.design import read_design
from cpc.data.layouts.long import read_long
from cpc.data.layouts.scanner import read_scanner
from cpc.data.layouts.wide import read_wide
from cpc.data.prepare.cleaning import before_returns, clean_people
from cpc.data.prepare.files import Layout, Sources, open_sources
from cpc.data.prepare.occasions import constant_within, first_rows
from cpc.data.prepare.periods import resolve_periods
from cpc.data.prepare.rfm import measure_usage, with_usage
from cpc.data.prepare.spelling import decode_levels, merge_spellings, misread_words
from cpc.data.prepare.tables import Origin, Table, attach
from cpc.data.variables import Formula, Variable, spellings_after
from cpc.errors import Key, SpecError, suggest
from cpc.spec.datasets import Last, Loyalty
from cpc.spec.schema import Spec

Remember = Callable[[str, Last | Loyalty, Key, Dataset], Variable]
_READERS = {"long": read_long, "wide": read_wide, "scanner": read_scanner, "design": read_design}


def load_datasets(spec: Spec, remembering: Remember, *, drafted: bool = False) -> dict[str, Dataset]:
    """Read every dataset of the spec. `remembering` makes the variables that depend on earlier choices."""
    opened = {name: open_sources(spec, name) for name in spec.datasets}
    opened |= {name: open_sources(spec, name, text) for name, text in misread_words([*opened.values()]).items()}
    for sources in opened.values():
        decode_levels(sources)
    merge_spellings(list(opened.values()))
    needed = {own.usage.source or name for name, own in spec.datasets.items() if own.usage}
    datasets, usages = {}, {}
    for name, sources in opened.items():
        sources.drafted, sources.needs_lines = drafted, name in needed
        question_overlap(sources)
        clean_people(sources)
        layout = _READERS[sources.spec.layout](sources)
        sample = layout.lines and layout.lines.head(SAMPLE_ROWS)
        sources.release("choices")
        datasets[name] = _as_filed(sources, layout)
        refuse_unsuited_models(spec, datasets[name])
        _question(spec, sources, datasets[name], sample, spends=name in needed)
        if name in needed:
            usages[name] = measure_usage(sources, datasets[name], layout.lines)
    for name, sources in opened.items():
        if usage := sources.spec.usage:
            datasets[name] = with_usage(sources, datasets[name], usages[usage.source or name])
    return {name: _completed(spec, opened[name], dataset, remembering) for name, dataset in datasets.items()}


def _question(spec: Spec, sources: Sources, dataset: Dataset, lines: Table | None, *, spends: bool) -> None:
    """Warn of data that look like something other than what the spec takes them for."""
    question_missing_person(spec, sources, dataset)
    if lines and lines.has("units"):
        question_units(sources, lines)
    question_roles(spec, sources, dataset, lines)
    if dataset.fit:
        question_codes(spec, sources, dataset)
        question_allocations(spec, sources, dataset)
    if lines:
        question_receipts(sources, dataset)
    question_totals(sources, dataset, lines and before_returns(lines), spends=spends)


def _as_filed(sources: Sources, layout: Layout) -> Dataset:
    people, occasions = _people_and_occasions(sources, layout)
    dataset = Dataset(
        name=sources.name,
        fit=sources.spec.fit,
        observed=sources.observed,
        outside=sources.outside,
        people=people,
        occasions=occasions,
        shelves=_shelves(sources, layout),
        purchases=layout.purchases.with_columns(pl.col(LABEL).ne_missing(sources.outside).alias(INSIDE)),
        bought_rows=layout.bought_rows,
        periods=resolve_periods(sources, occasions),
        roles=sources.tables["choices"].roles,
        origins=_origins(sources, layout),
        choices_origin=sources.tables["choices"].origin,
        forms=tuple(dict.fromkeys(table.reading.described() for table in sources.tables.values())),
        on_trips=sources.every_trip,
        first_weekday=sources.spec.first_weekday,
        notes=sources.notes,
        warnings=sources.warnings,
        spellings=sources.spellings,
        stages=layout.stages,
        unshown=frozenset(sources.unshown),
    )
    _refuse_purchases_off_the_shelf(sources, dataset)
    return dataset


def with_variables(spec: Spec, dataset: Dataset, remembering: Remember) -> Dataset:
    """Return the dataset with the spec's variables for it, each of which may read those before."""
    for key, name, rule in spec.variables_of(dataset.name):
        variable = (
            Formula(name, _expression(rule, key, dataset))
            if isinstance(rule, str)
            else remembering(name, rule, key, dataset)
        )
        spellings = spellings_after(variable, dataset.spellings)
        dataset = replace(dataset, variables=(*dataset.variables, variable), spellings=spellings)
    return dataset


def _completed(spec: Spec, sources: Sources, dataset: Dataset, remembering: Remember) -> Dataset:
    """With its variables, its volume and its holdout."""
    dataset = with_variables(spec, dataset, remembering)
    if sources.spec.volume:
        dataset = replace(dataset, volume=_expression(sources.spec.volume, (*sources.key, "volume"), dataset))
    return with_holdout(sources, dataset, spec.estimation.seed)


def _expression(text: str, key: Key, dataset: Dataset) -> Expression:
    expression = parse(text, key, dataset.spellings)
    for unknown in sorted(expression.inputs - set(dataset.names)):
        raise SpecError(key, f"in '{dataset.name}' {unknown_column(key, unknown, dataset.names).problem}")
    return expression


def _people_and_occasions(sources: Sources, layout: Layout) -> tuple[pl.DataFrame, pl.DataFrame]:
    choices, side = sources.visits, sources.tables.get("people")
    ids = dict.fromkeys(
        name for name in (PERSON, "person", choices.roles["person"]) if name in layout.occasions.columns
    )
    people = first_rows(layout.occasions, PERSON).select(*ids, choices.origin.rows)
    if side:
        choices.require("person")
        people = attach(choices.with_frame(people), side, "person")
        used = {*layout.occasions.columns, *layout.shelves.columns}
        people = people.drop(name for name in side.frame.columns if name in used and name not in ids)

    units = sum_by(layout.purchases[OCCASION].to_numpy(), layout.purchases[UNITS].to_numpy(), layout.occasions.height)
    if weight := sources.spec.task_weight:  # Exactly, which a sum of shares is not.
        units = np.full(len(units), weight * sources.observed)
    occasions = layout.occasions.with_columns(pl.Series(UNITS, units if sources.observed else units + 1))
    if choices.has("weight"):
        weights = choices.with_frame(occasions).amounts("weight")
    elif side and side.has("weight"):
        weights = side.with_frame(people).amounts("weight")[occasions[PERSON]]
    else:
        weights = pl.repeat(1.0, occasions.height, eager=True)
    occasions = occasions.with_columns(weights.alias(WEIGHT))
    personal = WEIGHT in constant_within(occasions.select(PERSON, WEIGHT), PERSON)
    # Weights that vary within a person belong to the occasions, and the people have none.
    own = first_rows(occasions, PERSON)[WEIGHT] if personal else pl.lit(None, pl.Float64).alias(WEIGHT)
    return people.with_columns(own), occasions


def _shelves(sources: Sources, layout: Layout) -> pl.DataFrame:
    inside = layout.shelves.with_columns(pl.col("product").alias(LABEL), pl.lit(True).alias(INSIDE))
    outside = layout.outside_shelves.to_frame().with_columns(
        pl.lit(sources.outside, pl.String).alias(LABEL), pl.lit(False).alias(INSIDE)
    )
    return arrange_shelves(pl.concat([inside, outside], how="diagonal").with_columns(pl.col(LABEL).alias(LIKE)))


def _origins(sources: Sources, layout: Layout) -> dict[str, Origin]:
    """Each column's file. Where two files have a column, the first in `Sources.tables` is used."""
    choices = sources.tables["choices"]
    origins = dict.fromkeys(sources.spec.varying, replace(choices.origin, kind="varying"))
    origins |= {role: origins[name] for role, name in choices.roles.items() if name in origins}
    joining = (
        "person",
        "product",
        "store",
        "time",
        *(("occasion", "date", "version") if sources.tables.keys() & {"trips", "design"} else ()),
    )
    keys = {name for role in joining for name in (role, choices.roles[role])}
    for table in sources.tables.values():
        from_receipts = table is choices and sources.spec.layout == "scanner"
        for name in [n for n in table.frame.columns if n in layout.occasions.columns or not from_receipts]:
            first = origins.setdefault(name, table.origin)
            if first.path != table.origin.path and name not in keys and not name.startswith("#"):
                sources.notes.append(
                    f"'{name}' is in {first.path.name} and {table.origin.path.name}; the first is used."
                )
    return origins


def _refuse_purchases_off_the_shelf(sources: Sources, dataset: Dataset) -> None:
    if sources.spec.layout != "scanner":
        return
    needed = np.zeros(dataset.occasions.height, bool)
    for period in dataset.periods:
        needed[dataset.in_period(period)] = True
    choices = sources.tables["choices"]
    visits = dataset.occasions.select(*(role for role in ("store", "time", SHELF) if role in dataset.occasions))
    shelved = dataset.shelves.select(SHELF, product=LABEL)
    absent = dataset.bought_rows.with_row_index(BOUGHT_ROW).join(shelved, on=[SHELF, "product"], how="anti")[BOUGHT_ROW]
    missing = dataset.purchases.filter(pl.col(BOUGHT_ROW).is_in(absent.implode()))
    missing = missing.filter(pl.Series(needed[missing[OCCASION].to_numpy()]))
    missing = missing.hstack(visits[missing[OCCASION]])
    shelf = sources.tables["shelf"]
    path, known = shelf.origin.path, dataset.shelves[LABEL].unique().sort()
    marked = (
        f" If it has a row there, '{shelf.roles['available']}' says that it was not on offer: correct that or, if the "
        f"column means something else, add {mapping('available', None)}."
    ) * shelf.has("available")

    def problem(row: dict) -> str:
        place = choices.describe(row, ["store", "time"])
        if row[SHELF] is None:
            return (
                f"{path} has no shelf for {place}. If the two files write these differently, make them agree. "
                f"Otherwise add its rows, or leave the purchase out with `where` or `periods`.{marked}"
            )
        hint = (
            "Add it there, or leave the purchase out with `where`."
            if row[LABEL] in known
            else (
                "It is on no shelf at all. If it is a product, add its rows there, or correct its name. "
                "If it stands for the outside good, name it in `outside`. " + suggest(row[LABEL], known)
            )
        )
        where = f"{path} for {place}" if place else path
        return f"'{row[LABEL]}' was bought but is not on the shelf in {where}. {hint}{marked}"

    choices.with_frame(missing).refuse(pl.lit(True), problem)
    sources.visits.with_frame(dataset.occasions[np.flatnonzero(needed & (dataset.shelf_of < 0))]).refuse(
        pl.lit(True),
        lambda row: (
            f"{path} has no shelf for this trip ({choices.describe(row, ['store', 'time'])}). "
            "Add its rows, or leave the trip out with `where` or `periods`."
        ),
    )
