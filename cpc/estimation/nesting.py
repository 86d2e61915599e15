"""Whether one fit's model is a special case of another's."""

from cpc.estimation.fit import Fit
from cpc.model.names import count_segments


def same_choices(a: Fit, b: Fit) -> bool:
    ours, theirs = (sorted(part.choices for part in fit.basis.fingerprints.values()) for fit in (a, b))
    return ours == theirs and a.basis.merges_units == b.basis.merges_units


def added_parameters(small: Fit, large: Fit) -> list[str]:
    """What the large model frees, if holding that gives the small one on the same data; otherwise nothing."""
    if not (_same_data(small, large) and _same_form(small, large)):
        return []
    ours, theirs = small.summary.parameters, large.summary.parameters
    added = []
    for name in dict.fromkeys([*theirs, *ours]):
        # A parameter that a model lacks is held at zero there.
        held, other = (
            None if (p := side.get(name)) and not p.fixed else p.estimate if p else 0.0 for side in (ours, theirs)
        )
        if other is not None and held != other:
            return []
        if other is None and held is not None:
            added.append(name)
    return added if large.summary.n_parameters > small.summary.n_parameters else []


def _same_data(small: Fit, large: Fit) -> bool:
    if small.basis.fingerprints.keys() != large.basis.fingerprints.keys():
        return False
    for name, ours in small.basis.fingerprints.items():
        theirs, origin = large.basis.fingerprints[name], large.basis.centring[name]
        columns = (ours.terms | ours.covariates).items() <= (theirs.terms | theirs.covariates).items()
        if not (
            ours.choices == theirs.choices
            and columns
            and all(abs(origin[c] - v) <= 1e-9 * (1 + abs(v)) for c, v in small.basis.centring[name].items())
        ):
            return False
    return True


def _same_form(small: Fit, large: Fit) -> bool:
    """A normal coefficient is no special case of a lognormal one, nor the reverse."""
    for name in small.sections:
        ours, theirs = (fit.summary.derived.get(f"median({name})") for fit in (small, large))
        if f"sd({name})" in small.sections and (ours is None) != (theirs is None):
            return False
        if ours and theirs and (ours.estimate or 0) * (theirs.estimate or 0) < 0:
            return False
    return (
        small.spec.choice == large.spec.choice
        and not any(fit.summary.incidence and fit.summary.incidence.method != "joint" for fit in (small, large))
        # The statistic for one more segment is not chi-squared.
        and count_segments(small.sections) == count_segments(large.sections)
        and small.spec.estimation.integration == large.spec.estimation.integration
    )
