"""Information criteria."""

import math
from collections.abc import Mapping
from typing import Any

from cpc.estimation.sample import Sample
from cpc.estimation.weights import weighted_choices
from cpc.model.model import Model
from cpc.spec.schema import Estimation


def criteria(
    model: Model, sample: Sample, log_likelihood: float, fixed: Mapping[str, float], settings: Estimation
) -> dict[str, Any]:
    """Compute AIC, BIC and CAIC. Frequency weights add to the sample's size, and sampling weights count as mean 1."""
    count, weight = model.parameters.count(fixed), weighted_choices(sample) / sample.n_choices
    deviance = -2 * log_likelihood / (weight if settings.weights == "sampling" else 1.0)
    bic = deviance + count * math.log(sample.n_choices * (weight if settings.weights == "frequency" else 1.0))
    return {
        "log_likelihood": log_likelihood,
        "n_parameters": count,
        "aic": deviance + 2 * count,
        "bic": bic,
        "caic": bic + count,
    }
