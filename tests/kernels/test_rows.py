"""The loops over rows that no parameter enters, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpc.arrays import starts_of
from cpc.kernels.rows.hashing import numbered, row_hashes
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.variation import measure_variation


@given(st.lists(st.integers(-3, 3) | st.integers(-(2**63), 2**63 - 1), max_size=70))
def test_keys_are_numbered_as_they_first_appear(keys):
    numbers, firsts = numbered(np.array(keys, np.int64))
    distinct = list(dict.fromkeys(keys))
    assert numbers.tolist() == [distinct.index(key) for key in keys]
    assert firsts.tolist() == [keys.index(key) for key in distinct]


@given(st.integers(0, 2**32))
def test_rows_share_a_hash_only_if_they_are_alike(seed):
    rng = np.random.default_rng(seed)
    column, value, groups = (
        rng.integers(0, 2, (200, 3), np.int32),
        rng.choice([0, 0.5], (200, 3)),
        rng.integers(0, 2, 200),
    )
    kinds = np.unique(np.column_stack([column, value, groups]), axis=0, return_inverse=True)[1]
    assert numbered(row_hashes(column, value, groups))[0].tolist() == numbered(kinds)[0].tolist()


@given(st.integers(0, 2**32))
def test_variation_is_that_of_the_dense_design(seed):
    rng, size = np.random.default_rng(seed), 5
    starts = starts_of(rng.integers(1, 5, 12))
    shape = (starts[-1], 2)
    column, value = rng.integers(0, size, shape, np.int32), rng.choice([0.0, 1.0, 2020.0], shape)
    choices = ChoiceArrays(np.array([0, 5, 12]), starts, column, value, rng.choice([0.0, 0.0, 1.0, 2.0], starts[-1]))
    counts, squares, gram = np.zeros((4, size)), np.zeros(size), np.zeros((size, size))
    for design, units in zip(
        np.split(choices.dense(size), starts[1:-1]), np.split(choices.units, starts[1:-1]), strict=True
    ):
        chosen, varies = units[:, None] > 0, (np.ptp(design, axis=0) > 0) & units.any()
        at_top, at_bottom = design == design.max(axis=0), design == design.min(axis=0)
        alone = (at_top == chosen).all(axis=0) | (at_bottom == chosen).all(axis=0)
        counts += varies * np.array([varies, (at_top | ~chosen).all(axis=0), (at_bottom | ~chosen).all(axis=0), alone])
        squares += varies * np.ptp(design, axis=0) ** 2
        gram += (deviations := (design - design.mean(axis=0)) * varies).T @ deviations
    found = measure_variation(choices, size)
    assert (
        np.array([found.occasions, found.highest_chosen, found.lowest_chosen, found.decided]).tolist()
        == counts.tolist()
    )
    assert found.squared_range == pytest.approx(squares)
    assert found.gram == pytest.approx(gram, abs=1e-6)
