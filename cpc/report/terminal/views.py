"""The view of each kind of result. Each is loaded when it is asked for, so that no command waits for another's code."""

from collections.abc import Iterator
from importlib import import_module

from rich.console import RenderableType

from cpc.forecast.result import Result

_VIEWS = {
    "Prediction": ("forecasts", "show_prediction"),
    "Validation": ("forecasts", "show_validation"),
    "Prices": ("prices", "show_prices"),
    "LineChoice": ("product_line", "show_line"),
    "PromotionPlan": ("promotions", "show_plan"),
    "Elasticities": ("elasticities", "show_elasticities"),
    "Simulation": ("weeks", "show_simulation"),
    "Comparison": ("comparison", "show_comparison"),
}


def show(result: Result) -> Iterator[RenderableType]:
    module, function = _VIEWS[type(result).__name__]
    return getattr(import_module(f"cpc.report.terminal.{module}"), function)(result)
