"""Which of the readings that fit are still in the running, and in what order."""

from collections.abc import Sequence

from cpc.scaffold.trial import Trial

_MOST_READINGS = 3
_DECISIVE = 10.0
"""A difference in log-likelihood that settles between two readings of one answer."""


def remaining(trials: Sequence[Trial]) -> list[Trial]:
    """Return the readings that the fits cannot settle between, the likeliest first."""
    left = [trial for trial in trials if not any(_beats(other, trial) for other in trials)] or [*trials]
    left.sort(key=lambda own: (_has_wrong_sign(own), -own.proposal.evidence, -round(own.rho_squared, 6)))
    distinct: dict[str, Trial] = {}
    for trial in left:
        distinct.setdefault(trial.proposal.summary, trial)
    return list(distinct.values())[:_MOST_READINGS]


def _has_wrong_sign(trial: Trial) -> bool:
    return trial.proposal.fit_decides and trial.likes_high_prices


def _beats(one: Trial, other: Trial) -> bool:
    """Swapping two products fits exactly as well, and only the sign of the price gives it away."""
    if one.proposal.answer != other.proposal.answer or not (one.proposal.fit_decides and other.proposal.fit_decides):
        return False
    if one.share != other.share:
        return False
    has_better_sign = one.proposal.price is not None and other.likes_high_prices and not one.likes_high_prices
    return one.log_likelihood - other.log_likelihood > (-_DECISIVE if has_better_sign else _DECISIVE)
