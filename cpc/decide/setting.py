"""The `pricing` section, settled against a fit: who shops, on which shelves, for which lines."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression, parse, unknown_column
from cpc.data.recall import estimated_loyalties
from cpc.data.utility import UnseenLevelError
from cpc.decide.cuts import held_cut_warnings
from cpc.decide.lines import prices_seen, settle_lines
from cpc.decide.market import Terms
from cpc.decide.stores import group_stores
from cpc.errors import InputError, Key, SpecError
from cpc.forecast.forecaster import Forecaster, require_price
from cpc.forecast.scenarios import Situation, situation
from cpc.forecast.shoppers import Shoppers, gather_shoppers
from cpc.model.graph import Graph
from cpc.spec.datasets import ESTIMATION
from cpc.spec.decisions import Pricing, TasteBasis
from cpc.spec.schema import Spec


@dataclass(frozen=True)
class Setting:
    pricing: Pricing
    situation: Situation
    terms: Terms
    seen: tuple[float, float]
    """The lowest and highest price that the target's shelves have shown."""

    def shoppers(self, forecaster: Forecaster, tastes: TasteBasis | None) -> Shoppers:
        for warning in held_cut_warnings(forecaster.graph.utility, forecaster.target):
            forecaster.warn(warning)
        first_only = self.pricing.occasions == "first"
        return gather_shoppers(forecaster, self.situation.period, tastes or self.pricing.tastes, first_only=first_only)


def settle(spec: Spec, graph: Graph, by: str | None) -> Setting:
    pricing, target = spec.pricing, graph.datasets[spec.target_name]
    if pricing is None:
        raise InputError(
            f"{spec.source.path} has no `pricing` section. Add one, such as "
            "pricing: {products: brand = 'Own', cost: 0.4}."
        )
    edited = situation(spec, target, pricing.scenario, pricing.period)
    require_price(graph, target)
    for name in graph.utility.experienced or () if target.experience else ():
        if name in target.names and target.depends_on([name], "price"):
            raise SpecError(
                ("experience", "attributes"),
                f"'{name}' depends on the price, and experience cannot follow trial prices. "
                "Compare prices as `scenarios`, or make it a term of `utility`.",
            )
    seen = prices_seen(target, [ESTIMATION, edited.period])
    stores = group_stores(edited.dataset, edited.period, by or pricing.by)
    lines = settle_lines(pricing, edited.dataset, stores, seen)
    category_cost = parse(pricing.cost or "", ("pricing", "cost")) if pricing.objective == "category" else None
    for cost in filter(None, [category_cost, *(line.cost for line in lines)]):
        checked_cost(cost.text, cost.key, target)
    return Setting(pricing, edited, Terms(lines, stores, category_cost), seen)


def checked_cost(text: str, key: Key, dataset: Dataset) -> Expression:
    cost = parse(text, key)
    for name in sorted(cost.inputs - set(dataset.names)):
        raise unknown_column(key, name, dataset.names)
    if loyalties := estimated_loyalties(cost.inputs, dataset.variables):
        raise SpecError(key, f"a cost cannot depend on the loyalty '{loyalties[0]}'. Use the shelf's columns.")
    return cost


@contextmanager
def refusing_unseen_levels(key: Key) -> Iterator[None]:
    try:
        yield
    except UnseenLevelError as error:
        raise SpecError(key, f"is not predictable: {error}. Use levels that it saw, or another period.") from None
