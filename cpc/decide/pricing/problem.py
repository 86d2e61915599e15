"""The `pricing` section, settled against a fit: who shops, on which shelves, for which lines."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats
from cpc.data.columns import LABEL
from cpc.data.conditions import unmatched_names
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression, parse, unknown_column
from cpc.decide.held_history import HELD
from cpc.decide.lasting_market import LastingMarket
from cpc.decide.lines import prices_seen, resolve_lines
from cpc.decide.market import Accounts, Market, open_market
from cpc.decide.pricing.set_columns import with_set_columns, with_shifted_columns
from cpc.decide.rivals.firms import KEY, Firms, find_firms
from cpc.decide.scope import scaled_to, scope_of
from cpc.decide.stores import group_stores
from cpc.errors import InputError, Key, SpecError
from cpc.estimation.sample import Sample
from cpc.forecast.caveats import (
    Doubt,
    closed_category,
    follower_notes,
    moving_costs,
    nobody_can_leave,
    suspect_warnings,
)
from cpc.forecast.forecaster import Forecaster, require_price
from cpc.forecast.history.caveats import filed_loyalty
from cpc.forecast.history.lasting import Lasting, lasting_for
from cpc.forecast.inferred_shelf import thin_receipts
from cpc.forecast.population import Population, gather_population
from cpc.forecast.scenarios import SCENARIO_PRICE, Counterfactual, counterfactual
from cpc.forecast.support import unseen_prices
from cpc.model.model import Model
from cpc.model.utility.price.followers import anchor_of, with_followers
from cpc.model.utility.price.steps import holding_steps
from cpc.model.utility.smoothed_terms import estimated_loyalties
from cpc.model.utility.terms import UnseenLevelError
from cpc.spec.datasets import ESTIMATION
from cpc.spec.decisions import Conditioning, Pricing
from cpc.spec.schema import Spec


@dataclass(frozen=True)
class PricingProblem:
    """The spec's `pricing`, checked against the data: which shelves, lines and stores are to be priced."""

    pricing: Pricing
    counterfactual: Counterfactual
    accounts: Accounts
    warnings: list[str]
    notes: list[str]
    seen: Floats
    """The prices that a default grid spans."""
    firms: Firms | None
    rivals_cost: Expression | None

    def with_shelf_prices(self, prices: Floats) -> Self:
        """Return the problem after other products' prices have moved, and any ceilings with them."""
        dataset, accounts = self.counterfactual.dataset.with_prices(prices), self.accounts
        anew = resolve_lines(self.pricing, dataset, accounts.stores, self.seen, lambda _: None)
        lines = [replace(line, ceiling=new.ceiling) for line, new in zip(accounts.lines, anew, strict=True)]
        edited = replace(self.counterfactual, dataset=dataset)
        return replace(self, counterfactual=edited, accounts=replace(accounts, lines=lines))

    def population(self, forecaster: Forecaster, tastes: Conditioning | None) -> Population:
        first_only = self.pricing.occasions == "first"
        return gather_population(
            forecaster, self.counterfactual.period, tastes or self.pricing.tastes, first_only=first_only
        )

    def lasting(self, population: Population) -> Lasting | None:
        """Return how these people's history follows the prices; None where it stays as it was."""
        return lasting_for(population, self.counterfactual.dataset) if self.pricing.history == "simulated" else None

    def market(self, population: Population, changing: Bools | None = None) -> Market:
        """Open the market for these people, and say what it rests on."""
        market, lasting = (
            open_market(population, self.counterfactual.dataset, self.accounts, changing),
            self.lasting(population),
        )
        filed = filed_loyalty(population.forecaster.model, market.dataset, population.occasions)
        doubts = [filed and Doubt.of(HELD, filed), thin_receipts(population.forecaster)]
        population.forecaster.tell(doubts, [lasting.describe() if lasting else None])
        if self.pricing.history == "simulated" and self.pricing.occasions == "first":
            population.forecaster.note("Only each person's first occasion counts, so there is no history to follow.")
        return LastingMarket.of(market, lasting) if lasting else market

    def scope(self, population: Population, **more_rows: Bools) -> dict[str, Any]:
        rows = {line.name: line.rows for line in self.accounts.lines} | more_rows
        dataset = replace(self.counterfactual.dataset, occasions=population.forecaster.target.occasions)
        scope = scope_of(dataset, self.counterfactual.period, population.occasions, rows)
        return scope | ({"market_size": size} if (size := self.pricing.market_size) else {})

    @property
    def has_no_limit(self) -> bool:
        """Whether everything on offer is priced and nobody can leave, so that profit rises with any price."""
        dataset = self.counterfactual.dataset
        return nobody_can_leave(dataset) and bool(np.any([line.rows for line in self.accounts.lines], axis=0).all())


def resolve_pricing(spec: Spec, model: Model, sample: Sample, by: str | None) -> PricingProblem:
    """Check the spec's `pricing` against the target dataset, and collect what is doubtful about it."""
    pricing, target = spec.pricing, sample.datasets[spec.target_name]
    if pricing is None:
        raise InputError(
            f"{spec.source.path} has no `pricing` section. Add one, such as "
            "pricing: {products: brand = 'Own', cost: 0.4}."
        )
    edited, of_price = (
        counterfactual(spec, model, sample, pricing.scenario, pricing.period),
        sample.price_columns(target.name),
    )
    followers = [follower for follower in of_price.followers if follower.name not in pricing.set]
    dataset = with_followers(edited.dataset, followers)
    require_price(model, dataset)
    for name in (name for state in model.states(target) if state.reads_shelves for name in state.follows):
        if name in target.names and dataset.depends_on([name], "price"):
            raise SpecError(
                ("experience", "attributes"),
                f"'{name}' depends on the price, and experience cannot follow trial prices. "
                "Compare prices as `scenarios`, or make it a term of `utility`.",
            )
    fitted = np.ravel([own.overall for own in sample.seen.prices])
    seen = fitted if target.is_market else prices_seen(target, [ESTIMATION, edited.period])
    stores = group_stores(dataset, edited.period, by or pricing.by)
    # What the scenario says of prices that the search then replaces does not matter.
    warnings = [text for text in edited.warnings if not text.startswith(SCENARIO_PRICE)]
    warnings += unmatched_names(spec, target, ("pricing",))
    lines = resolve_lines(pricing, dataset, stores, seen, warnings.append)
    priced = np.any([line.rows for line in lines], axis=0)
    if pricing.scenario and spec.scenarios[pricing.scenario].columns & dataset.aliases("price"):
        kept = dataset.shelves.filter(~priced, pl.col(LABEL).is_in(edited.products))
        warnings += unseen_prices(sample, kept, SCENARIO_PRICE) if kept.height else ()
    warnings += suspect_warnings(of_price.suspects, pricing.set, "at every trial price", "`pricing.set`")
    lost = {
        f.name: "follows the price, but by no formula that is known for a new product"
        for f in followers
        if dataset.shelves[anchor_of(f.name)].filter(priced).has_nulls() and f.group
    }
    warnings += suspect_warnings(lost, (), "at every trial price", "`pricing.set`")
    dataset = with_set_columns(dataset, pricing.set, priced)
    if pricing.market_size:
        dataset = scaled_to(dataset, dataset.in_period(edited.period), pricing.market_size)
    category_cost = (
        parse(pricing.cost or "", ("pricing", "cost"), target.spellings) if pricing.objective == "category" else None
    )
    costs = [checked_cost(c.text, c.key, target) for c in filter(None, [category_cost, *(own.cost for own in lines)])]
    firms = rivals_cost = None
    if rivals := pricing.rivals:
        if dataset.depends_on(model.utility.levels, "price"):
            raise SpecError(
                KEY, "the price enters the model in levels, so rivals have no best price. Make it a number."
            )
        firms = find_firms(rivals.owner, dataset, priced, warnings.append)
        rivals_cost = None if rivals.cost is None else checked_cost(rivals.cost, (*KEY, "cost"), target)
        dataset = with_shifted_columns(dataset, pricing.set, firms.replying_rows)
        # A rival's deal flag would otherwise be on for good, or off, at whatever price it settles on.
        steady = np.where(firms.replying_rows, dataset.shelf_prices, np.nan)
        dataset = holding_steps(dataset, dataset.in_period(edited.period), steady)
    warnings += moving_costs(dataset, filter(None, [*costs, rivals_cost]), "at every trial price")
    accounts, notes = Accounts(lines, stores, category_cost), [*edited.notes, *follower_notes(followers)]
    problem = PricingProblem(
        pricing, replace(edited, dataset=dataset), accounts, warnings, notes, seen, firms, rivals_cost
    )
    if nobody_can_leave(dataset):
        consequence = "a higher price seems to cost fewer sales than it does, and the best price comes out too high"
        no_limit = "with every product priced, profit rises without limit, and there is no best price"
        warnings.append(closed_category(dataset, no_limit if problem.has_no_limit else consequence))
    return problem


def checked_cost(text: str, key: Key, dataset: Dataset) -> Expression:
    """Parse an expression for a unit's cost, refusing one that the dataset cannot compute."""
    cost = parse(text, key, dataset.spellings)
    for name in sorted(cost.inputs - set(dataset.names)):
        raise unknown_column(key, name, dataset.names)
    if loyalties := estimated_loyalties(cost.inputs, dataset.variables):
        raise SpecError(key, f"a cost cannot depend on the loyalty '{loyalties[0]}'. Use the shelf's columns.")
    return cost


@contextmanager
def refusing_unseen_levels(key: Key) -> Iterator[None]:
    """Turn a level that the fit never saw into an error of this key of the spec."""
    try:
        yield
    except UnseenLevelError as error:
        raise SpecError(key, f"is not predictable: {error}. Use levels that it saw, or another period.") from None
