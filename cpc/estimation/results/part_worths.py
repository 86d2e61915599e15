"""What each attribute level is worth to each segment: its constant, plus what mean loyalty and initial shares add."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import in_natural_order
from cpc.data.columns import WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.history import levels_offered
from cpc.estimation.inference.delta import delta_method
from cpc.estimation.results.records import Covariance, Parameter, PartWorth
from cpc.estimation.sample import Sample
from cpc.model.derived import mean_in
from cpc.model.model import Model
from cpc.model.protocols import Formula
from cpc.model.state.initial_shares import InitialShares
from cpc.model.state.loyalty import SmoothedShares
from cpc.model.state.protocol import at_estimates
from cpc.spec.schema import Spec


def valued_in(spec: Spec) -> str:
    """Return the dataset in whose utility tastes are shown: the target, or the reference if that is not fitted."""
    return spec.target_name if spec.target_name in spec.fitted else spec.reference_name


def part_worths(
    model: Model,
    sample: Sample,
    spec: Spec,
    membership: Floats,
    parameters: Mapping[str, Parameter],
    covariance: Covariance | None,
) -> list[PartWorth]:
    """Return each level's worth to each segment, in the utility of `valued_in`. Errors hold mean loyalty."""
    name = valued_in(spec)
    dataset = at_estimates(sample.datasets[name], {name: p.estimate for name, p in parameters.items()})
    count, known = model.tastes.n_segments, set(model.utility.coefficients)
    loyalties = [v for v in dataset.variables if isinstance(v, SmoothedShares) and v.name in known]
    attributes = {a: list(levels.names) for a, levels in model.utility.levels.items() if a in model.utility.spans}
    for loyalty in loyalties:
        offered = levels_offered(loyalty.rule.loyalty, dataset, dataset.shelves)
        attributes.setdefault(loyalty.rule.loyalty, in_natural_order(loyalty.levels if offered is None else offered))

    weights = _occasion_weights(dataset, sample.by_dataset(membership)[name])
    amounts: dict[tuple[str, str], dict[str, Floats]] = {
        (attribute, level): {constant: np.ones(count)} if (constant := f"{attribute}[{level}]") in known else {}
        for attribute, levels in attributes.items()
        for level in levels
    }
    for loyalty in loyalties:
        levels, occasions = attributes[loyalty.rule.loyalty], dataset.estimation_sample.astype(np.uint32)
        for level, position in zip(levels, loyalty.positions(pl.Series(levels)), strict=True):
            values = loyalty.with_slopes(occasions, np.full(len(occasions), position))[0]
            amounts[loyalty.rule.loyalty, level][loyalty.name] = values @ weights
    people = dataset.person_of[dataset.estimation_sample]
    for initial in (v for v in dataset.variables if isinstance(v, InitialShares)):
        for level, shares in zip(initial.levels, initial.shares.T, strict=False):
            if (initial.column, level) in amounts:
                amounts[initial.column, level][initial.name] = shares[people] @ weights

    def worth(terms: dict[str, Floats], segment: int) -> Formula:
        return lambda values: sum(
            amount[segment - 1] * mean_in(model, name, term, segment)(values) for term, amount in terms.items()
        )

    rows = []
    for segment in range(1, count + 1):
        for (attribute, level), terms in amounts.items():
            found = delta_method(worth(terms, segment), parameters, covariance)
            labels = {"segment": segment, "attribute": attribute, "level": level}
            rows.append(PartWorth.model_validate(labels | {"part_worth": found.estimate, "std_error": found.std_error}))
    return rows


def _occasion_weights(dataset: Dataset, membership: Floats) -> Floats:
    """(fitted occasions, segments), summing to 1 in each segment; NaN in an empty one."""
    occasions = dataset.estimation_sample
    weights = membership[np.searchsorted(dataset.fitted_rows, dataset.person_of[occasions])]
    weights = weights * dataset.occasions[WEIGHT].to_numpy()[occasions, None]
    with np.errstate(invalid="ignore"):
        return weights / weights.sum(axis=0)
