"""Tastes in money, and tastes that two datasets share, against independent fits."""

import pytest

import cpc
from tests.references.test_published import reference

pytestmark = pytest.mark.slow


def test_yogurt_in_money(shared):
    expected = reference(shared, "yogurt_wtp")["models"]["mixed_wtp_accurate"]
    fit = cpc.estimate(cpc.load_spec(shared / "specs/yogurt.yaml", ["wtp_space=price"]))
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=0.3)
    assert -fit.estimates["price"] == pytest.approx(expected["coef"]["scale"], rel=0.01)
    for name in ("feat", "hiland", "weight", "yoplait"):
        own = "wtp(feat)" if name == "feat" else f"wtp(product[{name}])"
        for ours, theirs in ((own, name), (f"sd({own})", f"sd_{name}")):
            found = fit.summary.parameters[ours]
            assert found.estimate == pytest.approx(expected["coef"][theirs], abs=0.2 * found.std_error)


def test_swiss_routes_with_a_lognormal_scale_and_value_of_time(shared):
    expected = reference(shared, "swiss_route")["models"]["wtp_random_scale"]
    routes = {"layout": "wide", "choices": shared / "data/swiss_route/swiss_route.csv", "columns": {"person": "ID"}}
    routes |= {"products": [1, 2], "varying": {name: f"{name}{{product}}" for name in ("tc", "tt", "hw", "ch")}}
    spec = {"datasets": {"routes": routes}, "utility": ["tc", "tt", "hw", "ch"], "wtp_space": "tc"}
    fit = cpc.estimate(spec | {"random": dict.fromkeys(("tc", "tt"), "negative_lognormal")})
    assert fit.log_likelihood == pytest.approx(expected["numpy_on_finer_grid"]["81 x 81 points"], abs=0.1)
    names = ["tc", "sd(tc)", "wtp(tt)", "sd(wtp(tt))", "wtp(hw)", "wtp(ch)"]
    for name, sign, (theirs, value) in zip(names, (1, 1, 1, 1, -1, -1), expected["coef"].items(), strict=True):
        assert sign * fit.estimates[name] == pytest.approx(value, abs=0.2 * expected["se_bhhh"][theirs])


def test_a_liking_for_rail_that_trips_and_answers_share(shared):
    expected = reference(shared, "netherlands_shared_tastes")["models"]["joint_random_constant"]
    keys = ["utility=[product, cost, hours]", "random=[product]", "same_people=[revealed, stated]"]
    fit = cpc.estimate(cpc.load_spec(shared / "specs/netherlands.yaml", keys))
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=0.02)
    names = {"product[rail]": "asc_rail_rp", "cost": "cost", "hours": "time", "sd(product[rail])": "sd_rail"}
    for ours, theirs in (names | {"scale(stated)": "scale_sp"}).items():
        found = fit.summary.parameters[ours]
        assert found.estimate == pytest.approx(expected["coef"][theirs], abs=0.05 * found.std_error)
        assert found.std_error == pytest.approx(expected["se_hessian"][theirs], rel=0.03)
