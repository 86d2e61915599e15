"""Rivals' costs, where the spec has none: those at which their present prices are their best."""

from dataclasses import replace

import numpy as np

from cpc.arrays import Bools
from cpc.data.columns import INSIDE, LABEL
from cpc.data.dataset import Dataset
from cpc.decide.pricing.problem import PricingProblem
from cpc.decide.pricing.set_columns import with_shifted_columns
from cpc.decide.rivals.contest import Contest, open_contest
from cpc.decide.rivals.equilibrium import implied_costs
from cpc.decide.rivals.firms import KEY, find_firms
from cpc.errors import SpecError, listing
from cpc.forecast.caveats import Doubt
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.scenarios import counterfactual
from cpc.model.utility.price.followers import with_followers
from cpc.model.utility.price.levels import LevelWeight

_REMEDY = "Give their costs in `pricing.rivals.cost`."


def present_shelves(problem: PricingProblem, forecaster: Forecaster) -> Dataset:
    """Return the market before the decision: the files' shelves, unless the scenario replaces all their products."""
    spec, model, sample, edited = forecaster.spec, forecaster.model, forecaster.sample, problem.counterfactual
    dataset = counterfactual(spec, model, sample, None, edited.period).dataset
    if set(edited.dataset.shelves.filter(INSIDE)[LABEL]) <= set(edited.added):
        dataset = counterfactual(spec, model, sample, edited.scenario, edited.period).dataset
        dataset = replace(
            dataset, shelves=dataset.shelves.filter(~dataset.shelves[INSIDE] | ~np.isnan(dataset.shelf_prices))
        )
    dataset = replace(dataset, occasions=edited.dataset.occasions)
    return with_followers(dataset, sample.price_columns(dataset.name).followers)


def with_implied_costs(contest: Contest, problem: PricingProblem, present: Dataset) -> Contest:
    """Return the contest with the costs that the present shelves imply, and warn of those that cannot be true."""
    assert problem.pricing.rivals is not None
    population, stores = contest.market.population, problem.accounts.stores
    owned = find_firms(problem.pricing.rivals.owner, present, np.zeros(present.shelves.height, bool), lambda _: None)
    present = with_shifted_columns(present, problem.pricing.set, owned.replying_rows)
    then = open_contest(population, present, stores, owned, None, problem.lasting(population))
    then = then.based_on(present.shelf_prices)
    places = [owned.products.index(name) if name in owned.products else -1 for name in contest.firms.products]
    costs, prices = (np.vstack([t, np.full(t.shape[1], np.nan)])[places] for t in (implied_costs(then), then.levels))
    sold = ~np.isnan(contest.mean(contest.market.dataset.shelf_prices)) & (contest.volume > 0)
    sold &= contest.firms.replying[:, None]

    def named(cells: Bools) -> list[tuple[str, int, int]]:
        return [(contest.firms.products[k], k, int(own.argmax())) for k, own in enumerate(cells) if own.any()]

    if unknown := named(sold & np.isnan(costs)):
        raise SpecError(
            KEY,
            f"no cost is implied for {listing((name for name, _, _ in unknown), 4)}. That needs present sales in each "
            f"group of stores, which fall when the owner raises its prices. {_REMEDY}",
        )
    if impossible := named(sold & ((costs < 0) | (costs >= prices))):
        found = listing(
            (f"{name} ({costs[k, g]:.3g} at a price of {prices[k, g]:.3g})" for name, k, g in impossible), 4
        )
        text = (
            f"The rivals' present prices imply impossible costs, negative or above the price, for {found}. Either the "
            "model understates how shoppers respond to price, or these owners do not price for the most profit. Their "
            f"reply is in doubt, and their profit is null. {_REMEDY}"
        )
        population.forecaster.warn(Doubt.of("the rivals' implied costs are impossible", text))
    if any(isinstance(variable, LevelWeight) for variable in present.variables):
        text = (
            "The price was fitted in levels, and its slope jumps at each. So the rivals' present prices fit a wide "
            f"range of costs, of which one is taken. {_REMEDY}"
        )
        population.forecaster.warn(Doubt.of("the rivals' costs are hardly known", text))
    return replace(contest, implied_costs=np.where(sold, costs, 0.0))
