"""Make sobol.npy, the direction numbers of the Sobol sequence, from SciPy's copy of them.

Usage: python -m scripts.sobol

The numbers are Joe and Kuo's. Their credit and licence are in sobol.LICENSE, beside sobol.npy. Every simulated
likelihood depends on them, so the file must not change.
"""

from pathlib import Path

import numpy as np
from scipy.stats import qmc

TABLE = Path(__file__).parents[1] / "cpc" / "model" / "tastes" / "integration" / "sobol.npy"
DIMENSIONS = 1024
DIRECTIONS = 20
"""Enough for 2^20 draws, the most that a spec allows."""
BITS = 16


def write_table(path: Path = TABLE) -> None:
    """Write the leading bits of each direction number as an array (dimensions, directions)."""
    sequence = qmc.Sobol(DIMENSIONS, scramble=False)
    table = np.empty((DIMENSIONS, DIRECTIONS), "<u2")
    for k in range(DIRECTIONS):
        # In Gray-code order, point 2^(k + 1) - 1 is direction k by itself.
        sequence.fast_forward(2 ** (k + 1) - 1 - sequence.num_generated)
        table[:, k] = np.floor(sequence.random(1)[0] * 2**BITS)
    np.save(path, table)


if __name__ == "__main__":
    write_table()
