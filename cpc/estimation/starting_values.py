"""Parameter values that the user gives: `start`, `fixed` and `--at`."""

import json
import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from cpc.arrays import Floats
from cpc.errors import InputError, SpecError, listing
from cpc.model.parameters.groups import Parameters
from cpc.spec.schema import Spec


def starting_values(parameters: Parameters, spec: Spec) -> Floats:
    """Return the optimiser's first vector: the defaults, overridden by the spec's `start` and `fixed`."""
    for section, values in (("start", spec.start), ("fixed", spec.fixed)):
        for name, value in values.items():
            try:
                parameters.vector({name: value})
            except InputError as error:
                raise SpecError((section, name), str(error)) from None
    try:
        return parameters.vector(parameters.spelt_out(spec.start) | parameters.all_fixed(spec.fixed))
    except InputError as error:
        raise SpecError(("start",), str(error)) from None


def evaluation_point(parameters: Parameters, spec: Spec, at: Mapping[str, float]) -> Floats:
    """Return the vector for `--at`, which must give every parameter that is not fixed."""
    starting_values(parameters, spec)
    fixed = parameters.all_fixed(spec.fixed)
    for name, value in at.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"--at: {name} is {value!r}, not a number. Give each parameter a number.")
        if not math.isclose(value, fixed.get(name, value)):
            raise InputError(f"--at: {name} is {value}, but the spec fixes it at {fixed[name]}. Keep one of them.")
    try:
        theta = parameters.vector({**at, **fixed})
    except InputError as error:
        raise InputError(f"--at: {error}") from None
    if missing := [name for name in parameters.names if name not in at and name not in fixed]:
        raise InputError(f"--at: there is no value for {listing(missing)}. It needs every parameter that is not fixed.")
    return theta


def read_values(path: Path) -> dict[str, Any]:
    """A JSON map from parameter name to value."""
    try:
        values = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise InputError(f'{path}: not valid JSON ({error}). Write it as {{"price": -1.5, ...}}.') from None
    if not isinstance(values, dict):
        raise InputError(f'{path}: expected a map from parameter name to value, such as {{"price": -1.5}}.')
    return values
