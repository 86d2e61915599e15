"""A market's products and shoppers as a dataset with one shelf, which every forecast and decision can use."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from cpc.data.columns import (
    BOUGHT_ROW,
    HELD_OUT,
    INSIDE,
    LABEL,
    LIKE,
    MARKET,
    OCCASION,
    PERSON,
    SHELF,
    UNITS,
    WEIGHT,
)
from cpc.data.dataset import Dataset, arrange_shelves
from cpc.data.expressions import parse
from cpc.data.prepare.tables import Table
from cpc.data.variables import Formula, spellings_after
from cpc.errors import InputError, listing
from cpc.estimation.results.evidence import DatasetEvidence
from cpc.forecast.markets.products import LIKE_COLUMN
from cpc.model.seen import Seen
from cpc.model.utility.price.detect import PriceColumns
from cpc.spec.datasets import ESTIMATION, Definition, Last
from cpc.spec.schema import Spec

_PURCHASES = {OCCASION: pl.Int64, LABEL: pl.String, UNITS: pl.Float64, INSIDE: pl.Boolean, BOUGHT_ROW: pl.UInt32}


def market_dataset(name: str, table: Table, outside: str | None, people: pl.DataFrame, visits: int) -> Dataset:
    """Let each of the people, whose WEIGHT is their number, meet the products so many times."""
    table.refuse(
        pl.col("product").eq_missing(outside),
        lambda _: f"'{outside}' is the outside good, which needs no row: it has what the products leave. Remove it.",
    )
    like = pl.col(LIKE_COLUMN).cast(pl.String) if LIKE_COLUMN in table.frame.columns else pl.lit(None, pl.String)
    rows = table.frame.with_columns(pl.col("product").alias(LABEL), like.fill_null(pl.col("product")).alias(LIKE))
    rows = rows.drop(LIKE_COLUMN, strict=False).with_columns(pl.lit(True).alias(INSIDE))
    if outside:
        rows = pl.concat([rows, pl.DataFrame({LABEL: outside, LIKE: outside, INSIDE: False})], how="diagonal")
    number, person = pl.int_range(pl.len()), np.arange(people.height).repeat(visits)
    occasions = pl.DataFrame({PERSON: person, WEIGHT: people[WEIGHT][person] / visits, UNITS: 1.0})
    people = people.drop(name for name in people.columns if name in table.frame.columns)
    ids = pl.col("person") if "person" in people.columns else number.alias("person")  # A variable may read them.
    shelf = pl.lit(0, pl.Int64).alias(SHELF)
    return Dataset(
        name=name,
        fit=False,
        observed=False,
        outside=outside,
        people=people.with_columns(number.alias(PERSON), ids, pl.lit(False).alias(HELD_OUT)),
        occasions=occasions.with_columns(number.alias(OCCASION), shelf),
        shelves=arrange_shelves(rows.with_columns(shelf)),
        purchases=pl.DataFrame(schema=_PURCHASES),
        bought_rows=table.frame.clear(),
        periods=dict.fromkeys((ESTIMATION, MARKET), pl.lit(True)),
        roles=table.roles,
        origins=dict.fromkeys(table.frame.columns, replace(table.origin, kind="products")),
        choices_origin=table.origin,
        forms=(table.reading.described(),),
        notes=table.reading.notes,
    )


def price_columns_on(dataset: Dataset, evidence: DatasetEvidence) -> tuple[Dataset, PriceColumns]:
    """Tie to the price the columns that followed it in the data, and compute those that the products lack."""
    found, shelves = PriceColumns(suspects=dict(evidence.suspects)), dataset.shelves
    for stored in evidence.followers if dataset.roles["price"] else ():
        if (follower := stored.on(shelves.filter(INSIDE))) is None:
            found.suspects[stored.name] = f"follows {stored.relation} in the data, which this market cannot compute"
            continue
        found.followers.append(follower)
        if follower.name not in shelves.columns:
            shelves = shelves.with_columns(
                follower.formula(shelves.with_columns(pl.col(SHELF).alias(OCCASION))).alias(follower.name)
            )
            dataset.notes.append(
                f"The products have no '{follower.name}'. It is {follower.describe()}, as in the data."
            )
    return replace(dataset, shelves=shelves), found


def refuse_lacking(dataset: Dataset, evidence: DatasetEvidence, seen: Seen) -> None:
    """Refuse products that lack a column which the model read in the data."""

    def described(name: str) -> str:
        ends = seen.amounts.get(name)
        values = f"{ends[0]:g} to {ends[1]:g}" if ends else listing(seen.words.get(name, ()), 4)
        return f"'{name}'" + f" ({values} in the data)" * bool(values)

    if lacking := [name for name in evidence.columns if name not in dataset.names]:
        raise InputError(
            f"{dataset.choices_origin.path}: the model reads {listing(map(described, lacking))}, which the products "
            "lack. Add a column for each, with a value for every product."
        )


def with_first_variables(dataset: Dataset, spec: Spec, source: str, evidence: DatasetEvidence) -> Dataset:
    """Add those variables of the `source` dataset whose columns are there, as they are before any purchase."""
    dataset = replace(dataset, spellings=evidence.spellings)
    for key, name, rule in spec.variables_of(source):
        text = _at_first(name, rule, dataset.names, evidence.first_loyalty)
        if text is not None and (expression := parse(text, key, dataset.spellings)).inputs <= set(dataset.names):
            variable = Formula(name, expression)
            spellings = spellings_after(variable, dataset.spellings)
            dataset = replace(dataset, variables=(*dataset.variables, variable), spellings=spellings)
    if (text := spec.datasets[source].volume) is None:
        return dataset
    volume = parse(text, ("datasets", source, "volume"), dataset.spellings)
    return replace(dataset, volume=volume) if volume.inputs <= set(dataset.names) else dataset


def _at_first(name: str, rule: Definition, known: Iterable[str], first_loyalty: Mapping[str, float]) -> str | None:
    if isinstance(rule, str):
        return rule
    if not isinstance(rule, Last):
        return repr(first_loyalty[name]) if name in first_loyalty else None
    if rule.initial is None or rule.initial not in known:
        return "0"
    level, initial = ('"' + column.replace('"', '""') + '"' for column in (rule.last, rule.initial))
    return f"CASE WHEN {level} = {initial} THEN 1 ELSE 0 END"
