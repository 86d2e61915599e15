"""The projection onto positive semi-definite matrices, against LAPACK's eigenvalues."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cpc.kernels.importance.concave import drop_negative_part


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 70), st.integers(1, 20), st.integers(0, 20), st.sampled_from([1e-9, 1.0, 1e9]), st.booleans())
def test_it_matches_an_eigendecomposition(n_people, size, rank, scale, whole_numbers):
    rng = np.random.default_rng([n_people, size, rank])
    shape = (n_people, size, rank)
    # Whole numbers make equal diagonals, zeros and repeated eigenvalues.
    loadings = rng.integers(-1, 2, shape) if whole_numbers else rng.normal(size=shape)
    matrices = scale * (loadings * rng.choice([1.0, 1.0, -1.0], rank)) @ loadings.mT
    values, vectors = np.linalg.eigh(matrices)
    drop_negative_part(matrices)
    np.testing.assert_allclose(matrices, vectors * np.maximum(values, 0)[:, None] @ vectors.mT, atol=1e-10 * scale)
