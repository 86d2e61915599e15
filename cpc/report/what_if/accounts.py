"""Which products are the reader's own, and what each costs, as far as the spec's `pricing` says."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from cpc.arrays import Bools
from cpc.data.casts import as_numbers
from cpc.data.columns import INSIDE
from cpc.data.expressions import Expression, parse
from cpc.errors import InputError, Key, dotted
from cpc.forecast.caveats import moving_costs
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.report.what_if.formulas import Step, Translator
from cpc.spec.decisions import Line, Pricing


@dataclass(frozen=True)
class Accounts:
    """A row for each product. Whatever `pricing` cannot settle is left for the reader to enter, with a warning."""

    yours: Bools
    costs: list[Step | None]
    cost_column: str | None = None
    """The column that all costs come from, if there is one. A saved scenario can set it."""

    @classmethod
    def of(cls, forecaster: MarketForecaster, translator: Translator) -> Self:
        dataset, pricing = forecaster.target, forecaster.spec.pricing
        rows = dataset.shelves.filter(INSIDE)
        yours, costs, used = np.zeros(rows.height, bool), list[Step | None]([None] * rows.height), list[Expression]()
        if pricing is None:
            return cls(yours, costs)

        def assign(products: Bools, text: str | None, key: Key) -> None:
            if text is None or not products.any():
                return
            cost = parse(text, key, dataset.spellings)
            try:
                as_numbers(cost.evaluate(dataset.on_shelves(cost, rows)))
                step = translator.expression(cost)
            except InputError:
                forecaster.warn(f"{dotted(key)}: the page cannot compute `{text}` here, so it asks for those costs.")
                return
            used.append(cost)
            for index in np.flatnonzero(products):
                costs[index] = step

        for line, key, cost_key in _lines(pricing):
            condition = parse(line.products, key, dataset.spellings)
            try:
                met = condition.condition(dataset.on_shelves(condition, rows)).fill_null(False).to_numpy()
            except InputError:
                forecaster.warn(f"{dotted(key)}: `{line.products}` cannot be tested in this market, so it marks none.")
                continue
            assign(met & ~yours, line.cost, cost_key)
            yours |= met
        if pricing.rivals and pricing.rivals.cost:
            assign(~yours, pricing.rivals.cost, ("pricing", "rivals", "cost"))
        elif pricing.objective == "category" or (pricing.cost and parse(pricing.cost, ()).tree.op == "column"):
            assign(~yours, pricing.cost, ("pricing", "cost"))  # A number or a formula is meant for your own.
        forecaster.tell(moving_costs(dataset, used, "at every price"))
        columns = {cost.tree.value if cost.tree.op == "column" else None for cost in used}
        column = columns.pop() if len(columns) == 1 else None
        is_free = column in translator.menus[0].columns and not dataset.depends_on(
            forecaster.model.utility.columns, column or ""
        )
        return cls(yours | (pricing.objective == "category"), costs, column if is_free else None)


def _lines(pricing: Pricing) -> Iterator[tuple[Line, Key, Key]]:
    """Each line with its cost, and the keys of its products and of that cost."""
    for name, line in pricing.products.items() if isinstance(pricing.products, dict) else [(None, pricing.products)]:
        key: Key = ("pricing", "products", *filter(None, [name]))
        line = Line(products=line) if isinstance(line, str) else line
        if line.cost is not None:
            yield line, key, (*key, "cost")
        else:
            yield Line(products=line.products, cost=pricing.cost), key, ("pricing", "cost")
