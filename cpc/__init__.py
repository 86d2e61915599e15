"""Fuse conjoint surveys with loyalty-card purchases, forecast new products and set prices.

The names in `__all__` are the public interface; modules below this package are not. They load on first use, so
that `cpc --help` does not wait for the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cpc.decide.pricing.optimize import optimize_price
    from cpc.decide.product_line.optimize import optimize_line
    from cpc.decide.promotions.plan import plan_promotions
    from cpc.errors import InputError
    from cpc.estimation.estimate import estimate
    from cpc.estimation.results.fit import Fit, load_fit
    from cpc.forecast.elasticities import elasticities
    from cpc.forecast.predict import predict
    from cpc.forecast.validation.compare import compare
    from cpc.forecast.validation.validate import validate
    from cpc.report.html.pages import write_report
    from cpc.report.what_if.write import write_what_if
    from cpc.simulation.simulate import simulate
    from cpc.spec.load import load_spec
    from cpc.spec.schema import Spec

__all__ = [
    "Fit",
    "InputError",
    "Spec",
    "compare",
    "elasticities",
    "estimate",
    "load_fit",
    "load_spec",
    "optimize_line",
    "optimize_price",
    "plan_promotions",
    "predict",
    "simulate",
    "validate",
    "write_report",
    "write_what_if",
]

_MODULES = {
    "Fit": "cpc.estimation.results.fit",
    "InputError": "cpc.errors",
    "Spec": "cpc.spec.schema",
    "compare": "cpc.forecast.validation.compare",
    "elasticities": "cpc.forecast.elasticities",
    "estimate": "cpc.estimation.estimate",
    "load_fit": "cpc.estimation.results.fit",
    "load_spec": "cpc.spec.load",
    "optimize_line": "cpc.decide.product_line.optimize",
    "optimize_price": "cpc.decide.pricing.optimize",
    "plan_promotions": "cpc.decide.promotions.plan",
    "predict": "cpc.forecast.predict",
    "simulate": "cpc.simulation.simulate",
    "validate": "cpc.forecast.validation.validate",
    "write_report": "cpc.report.html.pages",
    "write_what_if": "cpc.report.what_if.write",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'cpc' has no attribute '{name}'")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
