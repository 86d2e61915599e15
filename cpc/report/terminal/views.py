"""The view of each kind of result."""

from collections.abc import Callable, Iterator
from typing import Any

from rich.console import RenderableType

from cpc.decide.pricing.result import Prices
from cpc.decide.product_line.optimize import LineChoice
from cpc.decide.promotions.plan import PromotionPlan
from cpc.forecast.elasticities import Elasticities
from cpc.forecast.prediction import Prediction
from cpc.forecast.result import Result
from cpc.forecast.validation.compare import Comparison
from cpc.forecast.validation.validate import Validation
from cpc.report.terminal.comparison import show_comparison
from cpc.report.terminal.elasticities import show_elasticities
from cpc.report.terminal.forecasts import show_prediction, show_validation
from cpc.report.terminal.prices import show_prices
from cpc.report.terminal.product_line import show_line
from cpc.report.terminal.promotions import show_plan
from cpc.report.terminal.weeks import show_simulation
from cpc.simulation.simulate import Simulation

_VIEWS: dict[type, Callable[[Any], Iterator[RenderableType]]] = {
    Prediction: show_prediction,
    Validation: show_validation,
    Prices: show_prices,
    LineChoice: show_line,
    PromotionPlan: show_plan,
    Elasticities: show_elasticities,
    Simulation: show_simulation,
    Comparison: show_comparison,
}


def show(result: Result) -> Iterator[RenderableType]:
    return _VIEWS[type(result)](result)
