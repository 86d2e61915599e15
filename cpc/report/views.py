"""The view of each kind of result."""

from collections.abc import Callable, Iterator
from typing import Any

from rich.console import RenderableType

from cpc.decide.prices import Prices
from cpc.decide.product_line import LineChoice
from cpc.decide.promotions import PromotionPlan
from cpc.forecast.compare import Comparison
from cpc.forecast.elasticities import Elasticities
from cpc.forecast.predict import Prediction
from cpc.forecast.result import Result
from cpc.forecast.validate import Validation
from cpc.report.comparison import show_comparison
from cpc.report.elasticities import show_elasticities
from cpc.report.forecasts import show_prediction, show_validation
from cpc.report.prices import show_prices
from cpc.report.product_line import show_line
from cpc.report.promotions import show_plan
from cpc.report.weeks import show_simulation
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
