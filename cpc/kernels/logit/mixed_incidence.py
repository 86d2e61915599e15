"""The log-likelihood of the decisions to buy now, for many draws at once.

Each is the binary logit in equation 24 of docs/methods/history.md.
"""

from typing import NamedTuple

from cpc.arrays import Floats, Ints
from cpc.kernels.compiling import helper, lean_kernel
from cpc.kernels.logit.lines import (
    Lines,
    Results,
    Work,
    add,
    clear,
    fill_odds,
    hand_over,
    pull_odds,
    smaller,
    take_draws,
)
from cpc.kernels.simd.lanes import WIDTH, Lanes, broadcast, larger, load, store
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive

CONSTANT, FIRST, INVENTORY, ATTRACTIVENESS, PRICE = range(5)
SPARE_ARRAYS = 5


class BuyNow(NamedTuple):
    """People's trips, as in `TripArrays`."""

    person_start: Ints
    opportunity_start: Ints
    inventory: Floats
    design: Floats
    kinds: Ints
    """For each column of the design, the built-in term that it multiplies."""
    weight: Floats
    price_gap: Floats
    place: Ints
    per_opportunity: Floats
    """1 over the opportunities in each trip's window; 0 if it is empty."""
    seen_opportunities: Floats


@lean_kernel
def mixed_incidence(
    lines: Lines, beta: Floats, work: Work, results: Results, trips: BuyNow, first_place: int, spare: Floats
) -> None:
    """Fill in the log-likelihood and any gradient at `beta` (people, coefficients, draws).

    The lines are those of the shelves seen, each in a group of its own and with no units. `spare` is
    (SPARE_ARRAYS, rows, WIDTH), with a row more than any person has shelves, and no fewer than five.
    """
    log_sums, running, by_own_shelf, steps, by_kind = spare[0], spare[1], spare[2], spare[3], spare[4, : PRICE + 1]
    zero, sloped = broadcast(0.0), results.gradient.size > 0
    for i in range(len(beta)):
        origin, n_seen = lines.person_group[i], lines.person_group[i + 1] - lines.person_group[i]
        for r in range(0, beta.shape[2], WIDTH):
            take_draws(beta, i, r, work.own)
            clear(work.by_own)
            clear(by_own_shelf[: n_seen + 1])
            clear(steps[: n_seen + 1])
            store(running, 0, zero)
            for s in range(n_seen):
                top, total = _shelf(lines, origin + s, work)
                store(log_sums, s, top + log_positive(total))
                store(running, s + 1, load(running, s) + trips.seen_opportunities[origin + s] * load(log_sums, s))

            person = zero
            for t in range(trips.person_start[i], trips.person_start[i + 1]):
                own, begin, end = trips.place[t, 0], trips.place[t, 1], trips.place[t, 2]
                gap = zero
                if end > begin:
                    gap = load(log_sums, own) - (load(running, end) - load(running, begin)) * trips.per_opportunity[t]
                clear(by_kind)
                for k in range(len(trips.kinds)):
                    add(by_kind, trips.kinds[k], trips.design[t, k] * load(work.own, first_place + k))
                on_gap = load(by_kind, ATTRACTIVENESS)
                base = load(by_kind, CONSTANT) + on_gap * gap + load(by_kind, PRICE) * trips.price_gap[t]
                by_base = by_first = by_inventory = zero
                for at in range(trips.opportunity_start[t], trips.opportunity_start[t + 1]):
                    is_first = at == trips.opportunity_start[t]
                    sign = -1.0 if at + 1 == trips.opportunity_start[t + 1] else 1.0
                    log_odds = base + load(by_kind, INVENTORY) * trips.inventory[at]
                    log_odds = sign * (log_odds + load(by_kind, FIRST) if is_first else log_odds)
                    lower = smaller(zero, log_odds)
                    as_was, otherwise = exp_nonpositive(lower), exp_nonpositive(0.0 - larger(log_odds, zero))
                    person += trips.weight[t] * (lower - log_positive(as_was + otherwise))
                    residual = (sign * trips.weight[t]) * otherwise / (as_was + otherwise)
                    by_base += residual
                    by_inventory += residual * trips.inventory[at]
                    if is_first:
                        by_first = residual
                if sloped:
                    store(by_kind, CONSTANT, by_base)
                    store(by_kind, FIRST, by_first)
                    store(by_kind, INVENTORY, by_inventory)
                    store(by_kind, ATTRACTIVENESS, by_base * gap)
                    store(by_kind, PRICE, by_base * trips.price_gap[t])
                    for k in range(len(trips.kinds)):
                        add(work.by_own, first_place + k, trips.design[t, k] * load(by_kind, trips.kinds[k]))
                    if end > begin:
                        add(by_own_shelf, own, by_base * on_gap)
                        add(steps, begin, by_base * on_gap * -trips.per_opportunity[t])
                        add(steps, end, by_base * on_gap * trips.per_opportunity[t])

            # The odds are computed again: a long history's would not stay in cache.
            by_mean = zero
            for s in range(n_seen if sloped else 0):
                by_mean += load(steps, s)
                by_log_sum = load(by_own_shelf, s) + trips.seen_opportunities[origin + s] * by_mean
                per_odds = (0.0 - by_log_sum) / _shelf(lines, origin + s, work)[1]
                first, count = (
                    lines.group_line[origin + s],
                    lines.group_line[origin + s + 1] - lines.group_line[origin + s],
                )
                for j in range(count):
                    store(work.residual, j, per_odds)
                pull_odds(lines, first, count, work)
            hand_over(results, i, r, person, broadcast(1.0), work.by_own)


@helper
def _shelf(lines: Lines, group: int, work: Work) -> tuple[Lanes, Lanes]:
    """Fill in one shelf's odds. Returns its highest utility and their sum."""
    first, count = lines.group_line[group], lines.group_line[group + 1] - lines.group_line[group]
    top, total = fill_odds(lines, first, count, work, broadcast(0.0))[0], broadcast(0.0)
    for j in range(count):
        total += load(work.odds, j)
    return top, total
