"""What the data can identify, decided before fitting."""

from collections.abc import Iterator, Mapping

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.data.columns import WEIGHT
from cpc.errors import Key, SpecError, listing
from cpc.estimation.sample import Sample
from cpc.model.model import Model
from cpc.model.parameters.labels import Kind, residual_name, scale_name, shift_name
from cpc.model.utility.variation import centred, collinear_columns
from cpc.spec.schema import Spec

_FEW_CORRELATIONS = 45


def classify(sample: Sample, spec: Spec) -> dict[str, str | None]:
    """Each coefficient as common, market only, new or hidden. The market is the target; with one dataset, None."""
    target, names = spec.target_name, sample.utility.coefficients
    surveys = [name for name in spec.fitted if name != target]
    if not surveys:
        return dict.fromkeys(names)
    surveys = [spec.reference_name] if spec.reference_name in surveys else surveys
    in_survey = np.any([sample.variation[name].identified for name in surveys], axis=0)
    market = sample.variation_in(target)
    classes = np.select([~market.occurs, ~market.identified, in_survey], ["new", "hidden", "common"], "market only")
    return dict(zip(names, classes.tolist(), strict=True))


def check_identification(model: Model, sample: Sample, spec: Spec) -> list[str]:
    """Refuse free parameters that no amount of such data could determine; return warnings about others."""
    _refuse_unfounded_shifters(model, sample, spec)
    _refuse_dependent_parameters(model, sample, spec)
    for name, others in model.rule.dependent().items():
        if spec.fixed.keys().isdisjoint([name, *others]):
            cause = f"a fixed combination of {listing(others)}" if others else "always 0"
            raise SpecError(("incidence", "utility"), f"{name} cannot be identified: it is {cause}. Remove it.")
    if spec.estimation.method == "bayes":
        _refuse_what_cannot_be_sampled(model, sample, spec)
        return _separations(model, sample, spec, "only the prior limits its coefficient")
    return [
        *_too_many_covariances(model, sample, spec),
        *_separations(model, sample, spec, "its coefficient has no finite estimate"),
    ]


def _refuse_what_cannot_be_sampled(model: Model, sample: Sample, spec: Spec) -> None:
    labels, size, prior = model.parameters.labels, len(model.tastes.underlying.random), spec.estimation.prior
    if not model.parameters.free(spec.fixed).any():
        raise SpecError(
            ("fixed",), "holds every parameter, so Bayes has nothing to draw. Free one, or remove `estimation.method`."
        )
    for name in spec.fixed if spec.correlated else ():
        if labels[name].kind in (Kind.DEVIATION, Kind.CORRELATION):
            raise SpecError(
                ("fixed", name),
                "Bayes draws a correlated covariance whole, so no part of it can be fixed. Remove the value, or "
                "`correlated`.",
            )
    if prior and prior.df <= size - 1:
        raise SpecError(
            ("estimation", "prior", "df"), f"must be over {size - 1} for {size} random coefficients. Try {size + 3}."
        )
    for name in sample.fitted if size else ():
        if (sample.datasets[name].people[WEIGHT][sample.datasets[name].fitted_rows] != 1).any():
            raise SpecError(
                ("datasets", name),
                "has weights, but Bayes draws one set of tastes for each person, and cannot count anybody twice. Turn "
                "the role off with `columns: {weight: false}`, or use maximum likelihood.",
            )


def _too_many_covariances(model: Model, sample: Sample, spec: Spec) -> Iterator[str]:
    pairs = model.parameters.labels.items()
    count = sum(label.kind is Kind.CORRELATION and name not in spec.fixed for name, label in pairs)
    if count > max(_FEW_CORRELATIONS, (n_people := len(sample.person_weights)) / 2):
        yield (
            f"`correlated: true` asks for {count:,} correlations from {n_people:,} people, which is far more than "
            "maximum likelihood can find. The fit will be very slow, and will forecast badly if it ends. Use "
            "`estimation: {method: bayes}`, or make fewer terms random."
        )


def _refuse_unfounded_shifters(model: Model, sample: Sample, spec: Spec) -> None:
    names, reference = [*model.parameter_of.values()], spec.reference_name
    for dataset in spec.fitted:
        allowed = sample.variation[dataset].identified & sample.variation[reference].identified
        for k, name in enumerate(names):
            shift = shift_name(dataset, name)
            if shift in model.parameters.names and shift not in spec.fixed and not allowed[k]:
                lacking = reference if sample.variation[dataset].identified[k] else dataset
                raise SpecError(
                    ("shifters", dataset),
                    f"{shift} cannot be identified, because '{lacking}' alone does not identify {name}. Shift only "
                    "what both identify, naming single levels if need be: "
                    f"{listing(np.array(model.utility.coefficients)[allowed]) or 'nothing'}.",
                )


def unidentified_scales(model: Model, sample: Sample, spec: Spec) -> list[str]:
    """Name the scales that the model's shifters leave nothing to identify."""
    return [name for name in _dependent_parameters(model, sample, spec) if name in map(scale_name, spec.fitted)]


def _dependent_parameters(model: Model, sample: Sample, spec: Spec) -> dict[str, list[str]]:
    """Each free parameter whose effect is a combination of earlier ones' effects, and those."""
    segmented = min(spec.segments.count) > 1
    # What one segment cannot identify, several cannot. But their differences pool across datasets.
    spec = spec.with_segments(1)
    model = sample.model(spec, chosen=model.parameters.names)
    information, linear, scales = _information(model, sample, spec.fixed)
    scales = [] if segmented else scales
    order = np.array([p for p in [*linear, *scales] if model.parameters.names[p] not in spec.fixed], int)
    names = np.array(model.parameters.names)[order]
    return {
        str(names[p]): names[others].tolist()
        for p, others in collinear_columns(information[np.ix_(order, order)]).items()
    }


def _refuse_dependent_parameters(model: Model, sample: Sample, spec: Spec) -> None:
    for name, others in _dependent_parameters(model, sample, spec).items():
        partners = listing(others)
        if dataset := {scale_name(own): own for own in spec.fitted}.get(name):
            cause = (
                f"under `wtp_space` it multiplies only {spec.wtp_space}. Leave that unshifted"
                if spec.wtp_space and shift_name(dataset, spec.wtp_space) in model.parameters.names
                else "the datasets have nothing left to pool. Leave a term that both identify unshifted"
            )
            raise SpecError(
                ("shifters",) if spec.shifters else ("datasets",),
                f"{name} cannot be identified: {cause}, or set it with `fixed: {{{name}: 1}}`.",
            )
        if partners:
            cause = f"within every choice set it is a fixed combination of {partners}. Remove one of them, or fix it"
        else:
            cause = (
                "it never differs between the alternatives of a choice set. Remove it, or let it act through "
                "something that does, as a covariate or in a term like a:b"
            )
        raise SpecError(_key_of(name, model, spec), f"{name} cannot be identified: {cause}.")


def _information(model: Model, sample: Sample, fixed: Mapping[str, float]) -> tuple[Floats, list[int], list[int]]:
    """The information matrix at equal probabilities and arbitrary parameters: its rank is the model's.

    Also the parameters of the means, and the scales that only means can identify.
    """
    size, count = len(sample.column_ranges), len(model.parameters.names)
    arbitrary = (2 + np.sin(np.arange(count))) * model.parameters.units
    theta = np.where(model.parameters.free(fixed), arbitrary, model.parameters.vector(fixed))
    information, linear, scales = np.zeros((count, count)), set(), []
    for name in sample.fitted:
        link = model.links[name]
        of_means = link.slot < size
        parameters = link.parameter[of_means]
        linear.update(parameters.tolist())
        # How each parameter moves this dataset's columns; a scale moves them all.
        effect = np.zeros((len(parameters), count))
        effect[np.arange(len(parameters)), parameters] = 1.0
        for scale in link.parameter[link.slot == link.n_inputs - 1]:
            effect[:, scale] = np.where(_logarithmic(model)[link.slot[of_means]], parameters < size, theta[parameters])
            effect[:, scale] *= model.tastes.underlying.scaled[link.slot[of_means]]
            if not _pools_spread(model, sample, name, theta):
                scales.append(int(scale))
        information += effect.T @ _gram(sample, name, link.slot[of_means], link.covariate[of_means]) @ effect
    return information, sorted(linear), scales


def _gram(sample: Sample, dataset: str, slots: np.ndarray, covariates: np.ndarray) -> Floats:
    variation = sample.variation[dataset]
    if not covariates.any():
        return variation.gram[np.ix_(slots, slots)]
    people, size = sample.fitted_people(dataset), len(sample.column_ranges)
    gram = np.zeros((people.covariates.shape[1],) * 2 + (size, size))
    for part, block in people.choices.flat_blocks(max(size, size**2 // 8)):
        design, own = centred(block.dense(size), block) * variation.occurs, people.covariates[part]
        each = np.array([rows.T @ rows for rows in np.split(design, block.person_row_start[1:-1])])
        gram += np.tensordot(own[:, :, None] * own[:, None, :], each, axes=(0, 0))
    return gram[covariates[:, None], covariates, slots[:, None], slots]


def _pools_spread(model: Model, sample: Sample, dataset: str, theta: Floats) -> bool:
    """Whether a parameter of the tastes that the scale multiplies acts both here and in another dataset."""
    size, link, linear = model.n_coefficients, model.links[dataset], ~_logarithmic(model)
    linear[model.tastes.underlying.money.valued] = False
    live = {name: model.tastes.live_inputs(sample.occurring(name, model) & linear) for name in sample.fitted}
    shared = live.pop(dataset) & np.any(list(live.values()), axis=0)
    of_tastes = (link.slot >= size) & (link.slot < link.n_inputs - 1)
    return bool((of_tastes & shared[link.slot] & (theta[link.parameter] != 0)).any())


def _logarithmic(model: Model) -> Bools:
    return np.array([distribution.logarithmic for distribution in model.distributions])


def _separations(model: Model, sample: Sample, spec: Spec, outcome: str) -> list[str]:
    parts = sample.variation.values()
    occasions, decided = sum(part.occasions for part in parts), sum(part.decided for part in parts)
    highest, lowest = sum(part.highest_chosen for part in parts), sum(part.lowest_chosen for part in parts)
    everything, warnings = sum(part.n_occasions for part in parts), []
    for k in np.flatnonzero((occasions > 0) & ((highest == occasions) | (lowest == occasions))):
        name = model.utility.coefficients[k]
        if model.parameter_of[name] in spec.fixed:
            continue
        side = "highest" if np.equal(highest, occasions)[k] else "lowest"
        if np.equal(decided, everything)[k]:
            raise SpecError(
                _key_of(name, model, spec),
                f"{name} cannot be identified: it predicts every choice perfectly, as the chosen alternative always "
                f"has its {side} value. Remove it, and check that it was not computed from the choice.",
            )
        warnings.append(
            f"{name} separates the sample: wherever it varies, only alternatives with its {side} value are chosen, "
            f"so {outcome}. Merge or remove it, or give it a value under `fixed`."
        )
    return warnings


def _key_of(parameter: str, model: Model, spec: Spec) -> Key:
    for index, term in enumerate(model.utility.listed):
        if parameter in {*term.coefficients, *map(model.parameter_of.get, term.coefficients)}:
            return ("utility", index)
    if parameter in model.utility.coefficients:
        return ("instruments",) if parameter in map(residual_name, spec.instruments) else ("initial_shares",)
    return ("shifters",) if model.parameters.labels[parameter].kind is Kind.SHIFT else ("covariates",)
