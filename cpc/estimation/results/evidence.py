"""What a fit keeps of its data, so that a market can be forecast without them."""

from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import polars as pl
from pydantic import BaseModel, ConfigDict

from cpc.data.casts import as_labels
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.estimation.results.shoppers import kinds_of, people_of, personal_columns
from cpc.estimation.sample import Sample
from cpc.model.seen import Seen
from cpc.model.state.loyalty import SmoothedShares
from cpc.model.utility.price.detect import PriceColumns, relation_called
from cpc.model.utility.price.followers import Follower
from cpc.model.utility.terms import INSIDE_TERM, UnseenLevelError
from cpc.spec.datasets import Last
from cpc.spec.schema import Spec


class StoredFollower(BaseModel):
    """A column that obeys a formula of the price."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    name: str
    relation: str
    inputs: list[str]
    group: str | None
    lines: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, follower: Follower) -> Self:
        lines = {level: line for level, line in follower.lines.items() if np.isfinite(line).all()}
        relation, inputs = follower.relation.text, sorted(follower.relation.inputs)
        return cls.model_construct(
            name=follower.name, relation=relation, inputs=inputs, group=follower.group, lines=lines
        )

    def on(self, rows: pl.DataFrame) -> Follower | None:
        """Return the variable for these shelf rows; None if they lack what it is made of."""
        relation = relation_called(self.relation, self.inputs, rows)
        has_group = self.group is None or self.group in rows.columns
        return Follower(self.name, relation, self.group, self.lines) if relation and has_group else None


class DatasetEvidence(BaseModel):
    """One dataset, as far as the model reads it."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    outside: str | None
    columns: list[str]
    """Those that the model reads, of products, occasions and people."""
    people: dict[str, list[bool | int | float | str | None]]
    """The distinct values of the people's columns among them, a row for each kind of person, with its share."""
    counts: list[float]
    """How many people have each of those rows."""
    first_loyalty: dict[str, float]
    """Each loyalty's value before any purchase."""
    spellings: dict[str, dict[str, str]]
    followers: list[StoredFollower]
    suspects: dict[str, str]


class Evidence(BaseModel):
    """The ranges that were seen, and each dataset's kinds of people. It has no choice or purchase."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    seen: Seen
    datasets: dict[str, DatasetEvidence]
    shock_warnings: list[str] = []
    """The fit's doubts about shared shocks and instruments, on which every response to a price rests."""

    def without_ids(self, sample: Sample) -> Self:
        """Leave out any dataset in which the model reads the people's ids. Its markets then need the data."""
        kept = {
            name: own
            for name, own in self.datasets.items()
            if sample.datasets[name].aliases("person").isdisjoint(own.people)
        }
        return self.model_copy(update={"datasets": kept})


def gather_evidence(
    sample: Sample, spec: Spec, shock_warnings: Iterable[str | None] = (), also: Mapping[str, set[str]] | None = None
) -> Evidence:
    """Take from the sample all that markets need, and `also` these columns of some datasets' people."""
    datasets = {
        name: _of_dataset(sample, spec, own, (also or {}).get(name, set())) for name, own in sample.datasets.items()
    }
    return Evidence.model_construct(seen=sample.seen, datasets=datasets, shock_warnings=[*filter(None, shock_warnings)])


def columns_read(sample: Sample, spec: Spec, dataset: Dataset) -> set[str]:
    """Name the files' columns that the model reads in a dataset."""
    utility, names = sample.utility, set(dataset.names)
    read = [name for term in utility.listed if term.occurs_in(dataset) for name in term.inputs - {INSIDE_TERM}]
    read += [name for name in (*utility.beside_terms, *sample.covariates.levels) if name in names]
    steps = {step.name for step in dependencies_of(read, dataset.variables).steps}
    lasts = (rule for _, name, rule in spec.variables_of(dataset.name) if isinstance(rule, Last) and name in steps)
    read += [rule.initial for rule in lasts if rule.initial]
    return {name for name in dependencies_of(read, dataset.variables).columns if not name.startswith("#")}


def of_people(sample: Sample, spec: Spec, dataset: Dataset) -> set[str]:
    """Name those of them that might describe people rather than products."""
    of_products = {*dataset.of_products, *dataset.aliases("price"), *dataset.aliases("product")}
    return columns_read(sample, spec, dataset) - of_products


def _of_dataset(sample: Sample, spec: Spec, dataset: Dataset, also: set[str]) -> DatasetEvidence:
    columns = columns_read(sample, spec, dataset)
    people = personal_columns(dataset, of_people(sample, spec, dataset) | also)
    try:
        covariates = sample.covariates.uncentred(dataset, people_of(dataset))
    except UnseenLevelError:  # in a dataset that is not fitted
        covariates = np.zeros((people.height, 0))
    kinds, counts = kinds_of(people, covariates)
    of_price = sample.price_columns(dataset.name) if dataset.shelves.height else PriceColumns()
    return DatasetEvidence.model_construct(
        outside=dataset.outside,
        columns=sorted(columns),
        people={own.name: _plain(own).to_list() for own in kinds},
        counts=counts.tolist(),
        first_loyalty={v.name: 1 / v.n_levels for v in dataset.variables if isinstance(v, SmoothedShares)},
        spellings={name: dict(own) for name, own in dataset.spellings.items() if name in columns and own},
        followers=[*map(StoredFollower.of, of_price.followers)],
        suspects=of_price.suspects,
    )


def _plain(values: pl.Series) -> pl.Series:
    """As JSON can hold them."""
    if values.dtype.is_float() or values.dtype.is_decimal():
        return values.cast(pl.Float64).fill_nan(None)
    return values if values.dtype.is_integer() or values.dtype == pl.Boolean else as_labels(values)
