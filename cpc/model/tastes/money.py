"""Tastes in money: a term's coefficient is minus the price's, times what a person would pay for one unit of it.

This is equation 5 of docs/methods/model.md.
"""

from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats, Ints, aligned
from cpc.errors import SpecError
from cpc.model.parameters.labels import wtp_name
from cpc.model.tastes.distributions import Distribution
from cpc.model.utility.terms import Utility

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(25)


@dataclass(frozen=True)
class Money:
    """Which of the K tastes are amounts of money. With none, tastes are the coefficients themselves."""

    price: int
    valued: Ints

    def coefficients(self, tastes: Floats) -> Floats:
        """Turn tastes (n, K, R) into coefficients."""
        if not len(self.valued):
            return tastes
        beta = aligned(*tastes.shape)
        beta[:] = tastes
        beta[:, self.valued] *= -tastes[:, self.price, None]
        return beta

    def pull_back(self, tastes: Floats, gradient: Floats) -> Floats:
        """Turn a gradient in the coefficients into one in the tastes, in place."""
        if len(self.valued):
            gradient[:, self.price] -= (gradient[:, self.valued] * tastes[:, self.valued]).sum(axis=1)
            gradient[:, self.valued] *= -tastes[:, self.price, None]
        return gradient


IN_UTILITY = Money(0, np.zeros(0, np.int64))


def money_of(utility: Utility, price: str | None) -> Money:
    """Value every listed term in the price's unit. Controls, such as a residual, stay in utility."""
    if price is None:
        return IN_UTILITY
    if price not in utility.coefficients:
        raise SpecError(("wtp_space",), f"'{price}' has levels, so it has no one coefficient. Make it a number.")
    valued = [k for term in utility.listed if term.name != price for k in utility.spans[term.name]]
    return Money(utility.coefficients.index(price), np.array(valued, np.int64))


def taste_names(utility: Utility, money: Money) -> list[str]:
    """Name the mean taste for each of the utility's coefficients."""
    return [wtp_name(name) if k in money.valued else name for k, name in enumerate(utility.coefficients)]


Marginal = tuple[Distribution, Floats, float]
"""A taste's distribution, with the means and the deviation of its normal."""


def coefficient_moment(price: Marginal, amount: Marginal, correlation: float, power: int) -> Floats:
    """Return the mean of a power of -price x amount. Given the price's normal, the amount's is normal still."""
    (of_price, centre, spread), (of_amount, mean, deviation) = price, amount
    slopes = -of_price.coefficient(np.asarray(centre)[..., None] + spread * _NODES)
    means, left = (
        np.asarray(mean)[..., None] + deviation * correlation * _NODES,
        deviation * np.sqrt(max(1 - correlation**2, 0.0)),
    )
    return slopes**power * of_amount.moment(means, left, power) @ _WEIGHTS / _WEIGHTS.sum()
