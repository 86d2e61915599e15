"""The view of each kind of result. Each is loaded when it is asked for, so that no command waits for another's code."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

from rich.console import RenderableType

from cpc.report.terminal import headlines
from cpc.report.terminal.style import opening

_VIEWS: dict[str, tuple[Any, str, str]] = {
    "Fit": (headlines.of_fit, "estimates", "show_estimates"),
    "Prediction": (headlines.of_prediction, "forecasts", "show_prediction"),
    "Validation": (headlines.of_validation, "forecasts", "show_validation"),
    "Prices": (headlines.of_prices, "prices", "show_prices"),
    "LineChoice": (headlines.of_line, "product_line", "show_line"),
    "PromotionPlan": (headlines.of_plan, "promotions", "show_plan"),
    "Elasticities": (headlines.of_elasticities, "elasticities", "show_elasticities"),
    "Simulation": (headlines.of_simulation, "weeks", "show_simulation"),
    "Comparison": (headlines.of_comparison, "comparison", "show_comparison"),
}


def show(result: Any, steps: Sequence[tuple[str, str]] = (), **options: bool) -> Iterator[RenderableType]:
    """Yield a fit's or a result's answer, the commands to run next, and then its tables, which take the options."""
    headline, module, function = _VIEWS[type(result).__name__]
    yield from opening(headline(result), steps, len(result.to_dict().get("warnings", ())))
    yield from getattr(import_module(f"cpc.report.terminal.{module}"), function)(result, **options)
