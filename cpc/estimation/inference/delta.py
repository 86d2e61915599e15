"""The standard error of a function of the parameters."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from cpc.estimation.results.records import Covariance, Parameter, Quantity
from cpc.model.protocols import Formula


class _Values(Mapping[str, float]):
    """The estimates, with one of them moved. It notes which are read, as only those need be tried."""

    def __init__(self, parameters: Mapping[str, Parameter], moved: str = "", step: float = 0.0) -> None:
        self._parameters, self._moved, self._step = parameters, moved, step
        self.read: dict[str, Parameter] = {}

    def __getitem__(self, name: str) -> float:
        self.read[name] = self._parameters[name]
        return self._parameters[name].estimate + self._step * (name == self._moved)

    def __iter__(self) -> Iterator[str]:
        return iter(self._parameters)

    def __len__(self) -> int:
        return len(self._parameters)


def delta_method(formula: Formula, parameters: Mapping[str, Parameter], covariance: Covariance | None) -> Quantity:
    """No value if it overflows or rests on an unknown parameter. Those at a limit are held there."""
    values = _Values(parameters)
    with np.errstate(all="ignore"):
        estimate = float(formula(values))
        if not math.isfinite(estimate) or any(parameter.unknown for parameter in values.read.values()):
            return Quantity(estimate=None, std_error=None)
        steps = {name: 1e-4 * parameter.std_error for name, parameter in values.read.items() if parameter.std_error}
        if covariance is None or not steps:
            return Quantity(estimate=estimate, std_error=None)
        ends = [[formula(_Values(parameters, name, sign * step)) for name, step in steps.items()] for sign in (1, -1)]
        gradient = np.subtract(ends[0], ends[1]) / (2 * np.array([*steps.values()]))
        places = [covariance.names.index(name) for name in steps]
        variance = float(gradient @ covariance.array[np.ix_(places, places)] @ gradient)
    # Probabilities whose sum is at its limit have errors that cancel.
    is_sound = 1e-10 * np.sum((gradient * [*steps.values()] / 1e-4) ** 2) < variance < math.inf
    return Quantity(estimate=estimate, std_error=math.sqrt(variance) if is_sound else None)
