"""A market's section, settled against a model: its shelf, its shoppers, and the model with the market's terms."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil

import numpy as np
import polars as pl

from cpc.data.casts import in_natural_order
from cpc.data.columns import INSIDE, LABEL, LIKE, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.prepare.tables import Table
from cpc.data.variables import Variable, dependencies_of
from cpc.errors import InputError, SpecError, listing, suggest
from cpc.estimation.results.evidence import Evidence
from cpc.estimation.sample import Sample
from cpc.forecast.markets.basis import Basis
from cpc.forecast.markets.known_shares import KnownShares, known_shares
from cpc.forecast.markets.products import column_for, of_words, read_products
from cpc.forecast.markets.shelf import market_dataset, price_columns_on, refuse_lacking, with_first_variables
from cpc.forecast.markets.terms import Absent, with_constants, with_market_terms
from cpc.model.encoding import Encoding
from cpc.model.model import Model
from cpc.model.seen import Seen
from cpc.model.utility.covariates import Covariates
from cpc.model.utility.price.detect import PriceColumns
from cpc.model.utility.price.levels import interpolating
from cpc.model.utility.terms import UnseenLevelError
from cpc.spec.decisions import Scenario
from cpc.spec.schema import Spec

DEFAULT_SIZE = 1_000.0
_TO_FIND, _TO_SIMULATE = 2_048, 256
"""How many shoppers make availability even, and how many share the draws of tastes or errors."""
_TO_SPLIT = 16_384
"""How many visits make it even within groups of the shoppers too."""


@dataclass(frozen=True)
class MarketSample(Sample):
    """A sample with a market for its only dataset. It knows of the fitted data from the fit's evidence."""

    evidence: Evidence = field(kw_only=True)
    of_price: PriceColumns = field(kw_only=True)

    @cached_property
    def seen(self) -> Seen:
        return self.evidence.seen

    def price_columns(self, dataset: str) -> PriceColumns:
        return self.of_price


@dataclass(frozen=True)
class StagedMarket:
    """A market that is ready to be calibrated and forecast. The spec has it as its target."""

    name: str
    source: str
    """The dataset whose scale, shifts, variables and people it has."""
    size: float
    known: KnownShares
    spec: Spec
    model: Model
    sample: MarketSample
    model_of_data: Model
    """The model with the same coefficients, for the fitted datasets."""

    @property
    def dataset(self) -> Dataset:
        return self.sample.datasets[self.name]


def source_of(spec: Spec, name: str) -> str:
    """Name the dataset that a market takes after."""
    if name not in spec.markets:
        hint = (
            suggest(name, spec.markets) if spec.markets else "Add one, such as markets: {today: {products: today.csv}}."
        )
        raise InputError(f"{spec.source.path} has no market '{name}'. {hint}")
    return spec.markets[name].dataset or spec.target_name


def stage_market(
    spec: Spec,
    name: str,
    scenario: str | None,
    basis: Basis,
    build: Callable[[Encoding], Model],
    *,
    is_split: bool = False,
) -> StagedMarket:
    """Read a market, and refuse one that the model cannot forecast. `build` makes the model of an encoding."""
    source, section, key, evidence = source_of(spec, name), spec.markets[name], ("markets", name), basis.evidence
    own, size = evidence.datasets[source], section.size or DEFAULT_SIZE
    table = read_products(spec, name, source, evidence.seen, own)
    found = _availability(table, section.availability, (*key, "availability"))
    if section.availability:
        table = table.with_frame(table.frame.with_columns(found))
    known = KnownShares(own.outside)
    if section.calibrate:
        shares = column_for(table, section.calibrate, (*key, "calibrate"))
        known = known_shares(table, shares, found, own.outside, (*key, "calibrate"))
    calibrated = in_natural_order(known.shares)
    encoding = with_market_terms(basis.encoding, calibrated, partly_found=bool(section.availability))
    model = build(encoding)

    if (people := basis.people) is None:
        people = pl.DataFrame(own.people, strict=False)
        people = _copied(people, _TO_FIND if section.availability else _shoppers_needed(model, people.height))
    means = dict.fromkeys(encoding.initial_membership, 0.0)
    people = people.with_columns(pl.col(WEIGHT) * size / pl.col(WEIGHT).sum(), **means)
    visits = ceil((_TO_SPLIT if is_split else _TO_FIND / 2) / people.height) if section.availability else 1
    dataset, of_price = price_columns_on(market_dataset(name, table, known.outside, people, visits), own)
    refuse_lacking(dataset, own, evidence.seen)
    dataset = with_first_variables(dataset, spec, source, own)
    _refuse_unknown_likes(table, dataset, evidence.seen, spec)

    prices = dataset.aliases("price") - {variable.name for variable in dataset.variables}
    utility, weights = interpolating(model.utility, prices if dataset.roles["price"] else ())
    added: list[Variable] = [*weights]
    if section.availability:
        _refuse_with_availability(model, dataset, spec, (*key, "availability"))
        new = [addition.product for addition in spec.scenarios.get(scenario or "", Scenario()).add]
        products = [*dict.fromkeys([*dataset.shelves.filter(INSIDE)[LABEL], *new])]
        added.append(Absent(section.availability, products, (*key, "availability")))
    dataset = replace(dataset, variables=(*dataset.variables, *added), spellings=of_words(dataset.spellings))
    dataset = with_constants(dataset, calibrated) if calibrated else dataset

    encoding = encoding.model_copy(update={"origins": {name: encoding.origins[source]}})
    covariates = Covariates(model.covariates.levels, encoding.covariates.origins)
    try:
        utility.encode(dataset.choice_sets(np.arange(1)))
    except UnseenLevelError as error:
        raise SpecError(key, f"is not predictable: {error}. Use levels that it saw.") from None
    sample = MarketSample(
        {name: dataset}, encoding, utility, {}, {}, spec.estimation.seed, evidence=evidence, of_price=of_price
    )
    here = replace(model, utility=utility, covariates=covariates, links={name: model.links[source]})
    return StagedMarket(name, source, size, known, _with_target(spec, name, source), here, sample, model)


def _with_target(spec: Spec, name: str, source: str) -> Spec:
    section = spec.datasets[source].model_copy(update={"periods": {}, "shelf": None})
    return spec.model_copy(update={"datasets": spec.datasets | {name: section}, "target": name})


def _availability(table: Table, column: str | None, key: tuple[str, ...]) -> pl.Series:
    if column is None:
        return pl.repeat(1.0, table.frame.height, eager=True)
    found = column_for(table, column, key)
    table.refuse(
        ~found.is_between(0, 1).fill_null(False),
        lambda row: (
            f"'{column}' is {'empty' if row[column] is None else row[column]} for '{row['product']}'. Give the "
            "share of shoppers who can find it, such as 0.8 for 80%, or 1 for all."
        ),
    )
    return found


def _shoppers_needed(model: Model, n_kinds: int) -> int:
    return _TO_SIMULATE if model.rule.simulated or (model.tastes.simulated and n_kinds > 1) else 1


def _copied(kinds: pl.DataFrame, count: int) -> pl.DataFrame:
    """About so many shoppers of about equal weight, and at least one of each kind."""
    copies = np.maximum(1, (kinds[WEIGHT].to_numpy() * count).round().astype(int))
    return kinds.with_columns(pl.col(WEIGHT) / copies)[np.arange(kinds.height).repeat(copies)]


def _refuse_unknown_likes(table: Table, dataset: Dataset, seen: Seen, spec: Spec) -> None:
    nested = [name for nest in (spec.rule.nested or {}).values() for name in nest]
    known = [*dataset.shelves[LABEL], *seen.words.get("product", ()), *nested]
    table.with_frame(dataset.shelves).refuse(
        ~pl.col(LIKE).is_in(known),
        lambda row: f"'{row[LABEL]}' is like '{row[LIKE]}', which is no product. {suggest(row[LIKE], known)}",
    )


def _refuse_with_availability(model: Model, dataset: Dataset, spec: Spec, key: tuple[str, ...]) -> None:
    """A product that cannot be found is still a row of the shelf, which these would count."""
    comparing = [n for n in model.utility.columns if dependencies_of([n], dataset.variables).compares_alternatives]
    if comparing or spec.rule.promotion:
        what = f"{listing(map(repr, comparing), 3)}, which looks" if comparing else "the promotion rule, which looks"
        raise SpecError(key, f"does not combine with {what} at the whole shelf. Remove the key.")
