"""The prices at which no rival gains by moving, and the costs at which their present prices are such."""

from itertools import product

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.decide.rivals.contest import Contest
from cpc.errors import listing

_MOST_STEPS, _MOST_NOISY_STEPS, _MOST_RESTARTS = 150, 20, 3
_MEMORY = 4
_LONGEST_STEP, _SETTLED, _RUNAWAY = 0.25, 1e-7, 20.0
"""As shares of a price."""
_NOISY_GAIN, _NOTABLE_GAIN = 2e-4, 1e-3
"""As shares of a profit."""
_OTHER_MARGINS = (0.5, 2.0, 4.0)


class NoEquilibriumError(Exception):
    """Its text says what the search ran into."""


def rivals_equilibrium(contest: Contest, shifts: Floats) -> Floats:
    """Return shifts, found from these, at which each rival's profit has no slope in any of its prices."""
    firms, is_smooth, tried, steps = contest.firms, contest.market.is_smooth, list[Floats](), list[Floats]()
    reach = np.full(shifts.shape, _LONGEST_STEP)
    for count in range(_MOST_STEPS if is_smooth else _MOST_NOISY_STEPS):
        now, slopes = contest.slopes(shifts, firms.replying)
        prices, gain = np.nan_to_num(contest.levels + shifts), np.einsum("jk,jkg->jg", firms.together, slopes.profit)
        sells, falls = firms.replying[:, None] & (now.units > 0), -np.einsum("jjg->jg", slopes.units)
        if (endless := sells & (((falls <= 0) & is_smooth) | (prices > _RUNAWAY * contest.levels))).any():
            raise NoEquilibriumError(f"the profit on {_names(contest, endless)} keeps rising with the price")
        # In the logit this is the step of Morrow and Skerlos (2011), which converges from afar.
        unsold = np.clip(1 - now.units / np.where(contest.volume > 0, contest.volume, 1.0), 0.1, 1.0)
        step = np.divide(gain * unsold, falls, out=np.zeros_like(gain), where=sells & (falls > 0))
        if steps and is_smooth:  # At a kink the slope changes sign but never vanishes, so the steps must shrink.
            turned = (step * steps[-1] < 0) & (np.abs(step) * 2 > np.abs(shifts - tried[-1]))
            moved = np.abs(shifts - tried[-1]) / np.where(prices > 0, prices, 1.0)
            reach = np.where(turned, np.maximum(moved, reach / 4) / 2, np.minimum(1.2 * reach, _LONGEST_STEP))
        unsettled = np.minimum(np.abs(step), reach * prices) > _SETTLED * prices
        # Simulated slopes never vanish, so the search ends when little is at stake.
        is_near = (gain * step).sum() <= _NOISY_GAIN * (1 + count) * np.abs(now.profit[firms.replying]).sum()
        if not unsettled.any() or (is_near and not is_smooth):
            return shifts
        tried, steps = [*tried[-_MEMORY:], shifts], [*steps[-_MEMORY:], step]
        is_kinked = ((np.abs(step) > reach * prices) & (reach < _LONGEST_STEP)).any()
        move = _accelerated(np.array(tried), np.array(steps)) if is_smooth and not is_kinked else step
        shifts = shifts + np.clip(move, -reach * prices, reach * prices)
    raise NoEquilibriumError(f"the prices of {_names(contest, unsettled)} do not settle")


def proven_equilibrium(contest: Contest, shifts: Floats) -> Floats:
    """The same, where also no rival gains by a large move, which a slope cannot see."""
    for _ in range(_MOST_RESTARTS):
        shifts = rivals_equilibrium(contest, shifts)
        if ((better := _large_move(contest, shifts)) == shifts).all():
            return shifts
        moved, shifts = better != shifts, better
    raise NoEquilibriumError(f"a far higher or lower price always pays for {_names(contest, moved)}")


def implied_costs(contest: Contest) -> Floats:
    """Return the costs (products, groups) at which every owner's present prices are its best; NaN without sales."""
    firms = contest.firms
    now, slopes = contest.slopes(np.zeros(contest.shape), firms.replying)
    costs, revenue_slope = np.full(contest.shape, np.nan), np.einsum("jk,jkg->jg", firms.together, slopes.profit)
    for group, own in product(range(contest.shape[1]), np.unique(firms.together[firms.replying], axis=0)):
        sold = own & (now.units[:, group] > 0)
        response = slopes.units[:, :, group][np.ix_(sold, sold)] / now.units[sold, group][:, None]
        if sold.any() and np.linalg.svd(response, compute_uv=False).min() * contest.levels[sold, group].max() > 1e-4:
            costs[sold, group] = np.linalg.solve(response, revenue_slope[sold, group] / now.units[sold, group])
    return costs


def _accelerated(tried: Floats, steps: Floats) -> Floats:
    """Anderson's extrapolation of the last step, in each group. Where it would turn back, the step stays."""
    step = steps[-1]
    if len(steps) == 1:
        return step
    moves, changes = np.diff(tried, axis=0).T, np.diff(steps, axis=0).T
    move = step - ((moves + changes) @ (np.linalg.pinv(changes, rcond=1e-6) @ step.T[:, :, None]))[:, :, 0].T
    return np.where((move * step).sum(axis=0) > 0, move, step)


def _large_move(contest: Contest, shifts: Floats) -> Floats:
    """Try other margins on each product, and on all of a firm's. Return the shifts after each group's best move."""
    firms, now = contest.firms, contest.at(shifts)
    margins = np.divide(now.profit, now.units, out=np.zeros(contest.shape), where=now.units > 0)
    margins = np.clip(margins, 0.0, 2 * np.nan_to_num(contest.levels + shifts) - 1e-9).clip(0.0)
    movers = np.unique(np.vstack([firms.together, np.eye(len(shifts), dtype=bool)])[np.tile(firms.replying, 2)], axis=0)
    least = _NOTABLE_GAIN * (1 if contest.market.is_smooth else 50)

    def tried(move: tuple[Bools, float]) -> tuple[Floats, Floats]:
        trial, firm = shifts + move[0][:, None] * margins * (move[1] - 1), firms.together[move[0].argmax()]
        before, after = now.profit[firm].sum(axis=0), contest.at(trial).profit[firm].sum(axis=0)
        return trial, after - before - least * np.abs(before)

    found: list[tuple[Floats, Floats]] = [(shifts, np.zeros(contest.shape[1]))]
    found += contest.market.population.forecaster.workers.map(tried, product(movers, _OTHER_MARGINS))
    trials, gains = (np.array(part) for part in zip(*found, strict=True))
    return trials[gains.argmax(axis=0), :, np.arange(contest.shape[1])].T


def _names(contest: Contest, cells: Bools) -> str:
    return listing((contest.firms.products[k] for k in np.flatnonzero(cells.any(axis=1))), 4)
