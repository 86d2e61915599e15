"""The Markov chain of what each person bought last."""

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.kernels.compiling import kernel


@kernel
def carry(
    person_start: Ints,
    occasion_start: Ints,
    buys: Bools,
    leads_to: Ints,
    shares: Floats,
    weights: Floats,
    probability: Floats,
) -> None:
    """Add each row's probability, over all the states in which its person may by then be.

    `shares` is (states, draws, rows). Everybody starts in state 0. Choosing a row leads to the state in `leads_to`,
    or leaves the state as it is where that is 0, as does an occasion that `buys` nothing.
    """
    now, then = np.empty(len(shares)), np.empty(len(shares))
    for i in range(len(weights)):
        for r in range(weights.shape[1]):
            now[:] = 0.0
            now[0] = weights[i, r]
            for t in range(person_start[i], person_start[i + 1]):
                then[:] = 0.0
                for state in range(len(shares)):
                    for j in range(occasion_start[t], occasion_start[t + 1]):
                        chance = now[state] * shares[state, r, j]
                        probability[j] += chance
                        then[leads_to[j] if leads_to[j] else state] += chance
                if buys[t]:
                    now, then = then, now
