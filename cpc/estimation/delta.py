"""The standard error of a function of the parameters."""

import math
from collections.abc import Mapping

import numpy as np

from cpc.estimation.fit import Covariance, Parameter, Quantity
from cpc.model.derived import Formula


def delta_method(formula: Formula, parameters: Mapping[str, Parameter], covariance: Covariance | None) -> Quantity:
    """No error if the fit has none, or if the formula reads a parameter on the boundary; no value if it overflows."""
    values = {name: parameter.estimate for name, parameter in parameters.items()}
    with np.errstate(all="ignore"):
        estimate = float(formula(values))
        if not math.isfinite(estimate):
            return Quantity(estimate=None, std_error=None)
        on_boundary = {name: math.nan for name, parameter in parameters.items() if parameter.boundary}
        if covariance is None or math.isnan(formula(values | on_boundary)):
            return Quantity(estimate=estimate, std_error=None)
        gradient = np.zeros(len(covariance.names))
        for index, name in enumerate(covariance.names):
            if step := 1e-4 * (parameters[name].std_error or 0.0):
                up, down = (formula(values | {name: values[name] + change}) for change in (step, -step))
                gradient[index] = (up - down) / (2 * step)
        variance = float(gradient @ covariance.array @ gradient)
    return Quantity(estimate=estimate, std_error=math.sqrt(max(variance, 0.0)) if math.isfinite(variance) else None)
