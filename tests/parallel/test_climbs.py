"""Starts and bootstrap refits give the same fit side by side as in turn."""

import pytest

import cpc
from cpc.estimation.optimize import climbs
from tests.support import toy

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "overrides",
    [[*toy.SEGMENTS, "segments.count=3", "estimation.starts=9"], ["estimation={errors: bootstrap, replicates: 8}"]],
    ids=["starts", "bootstrap"],
)
def test_threads_change_nothing(untouched, overrides, monkeypatch):
    spec = untouched.spec(*overrides)
    side_by_side = cpc.estimate(spec, threads=4).to_dict()
    assert cpc.estimate(spec, threads=1).to_dict() == side_by_side
    monkeypatch.setattr(climbs, "_MOST_ROWS", 0)
    assert cpc.estimate(spec, threads=2).to_dict() == side_by_side
