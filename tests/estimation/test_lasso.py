import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cpc.estimation.selection.lasso import cross_validated_path, solve_lasso


@given(st.integers(0, 10**6), st.floats(0.01, 30))
def test_solutions_meet_the_optimality_conditions(seed, penalty):
    rng = np.random.default_rng(seed)
    root, centre = rng.normal(size=(12, 5)), 3 * rng.normal(size=5)
    precision = root.T @ root / 12
    b = solve_lasso(centre[None], precision, np.array([penalty]))[0, 0]
    pull, threshold = precision @ (centre - b), penalty / np.abs(centre)
    assert np.allclose(pull[b != 0], (threshold * np.sign(b))[b != 0], atol=1e-4)
    assert (np.abs(pull) <= threshold + 1e-4).all()


def test_cross_validation_keeps_strong_effects_and_drops_weak_ones():
    influence = np.random.default_rng(0).normal(size=(500, 6)) / np.sqrt(500)
    path = cross_validated_path(np.array([9, -6, 5, 0.4, -0.7, 0.1]), np.eye(6), influence, seed=1)
    assert min(path, key=lambda step: step.loss).active.tolist() == [True] * 3 + [False] * 3
