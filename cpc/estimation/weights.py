"""What the weights of the estimation sample mean: counts of like people, or the inverse of a sampling rate."""

import numpy as np

from cpc.arrays import Floats
from cpc.data.columns import WEIGHT
from cpc.estimation.sample import Sample
from cpc.spec.schema import Estimation, Spec


def is_weighted(sample: Sample) -> bool:
    datasets = (sample.datasets[name] for name in sample.fitted)
    return any((dataset.occasions[WEIGHT][dataset.estimation_sample] != 1).any() for dataset in datasets)


def are_frequencies(settings: Estimation) -> bool:
    """Tell whether weights count people. Unless the spec says, they do under Hessian errors and not under others."""
    return settings.weights == "frequency" if settings.weights else errors_of(settings) == "hessian"


def errors_of(settings: Estimation) -> str:
    """Name the method of the standard errors. The Hessian alone is not valid under sampling weights or shocks."""
    needs_sandwich = settings.weights == "sampling" or settings.cluster_by
    return "robust" if settings.errors == "hessian" and needs_sandwich else settings.errors


def copies_of(weights: Floats, settings: Estimation) -> Floats:
    """Return how many independent people each of these weighted people stands for."""
    return np.where(weights > 0, weights, 1.0) if settings.weights == "frequency" else np.ones(len(weights))


def weighted_choices(sample: Sample) -> float:
    parts = ((sample.datasets[name], sample.datasets[name].estimation_sample) for name in sample.fitted)
    return sum(float(own.n_choices[rows].to_numpy() @ own.occasions[WEIGHT][rows].to_numpy()) for own, rows in parts)


def weight_warnings(sample: Sample, spec: Spec) -> list[str]:
    if spec.estimation.weights or not is_weighted(sample):
        return []
    if spec.estimation.method == "bayes":
        return [
            f"Weights (mean {sample.mean_weight:.3g}) count as frequencies, so the larger they are, the narrower the "
            "posterior. If each is a count of like people, say so with `estimation.weights: frequency`. If they only "
            "balance the sample, use maximum likelihood."
        ]
    taken = "frequencies" if are_frequencies(spec.estimation) else "sampling weights"
    return [
        f"Weights (mean {sample.mean_weight:.3g}) count as {taken} in the standard errors, and AIC and BIC grow with "
        "their scale. Say which kind they are: `estimation.weights: frequency` if each is a count of like people, or "
        "`sampling` if they only balance the sample."
    ]
