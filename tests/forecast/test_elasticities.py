import numpy as np
import pytest

import cpc
from tests.support import plain, toy
from tests.support.messages import mentions

pytestmark = pytest.mark.slow


def test_they_are_the_response_of_units_to_each_price(untouched):
    table, model = (cpc.elasticities(untouched.at_truth()).elasticities, plain.Model(untouched.tables, toy.TRUTH))
    before = model.units(model.later())
    for name in ("A2", "C1"):
        after = model.units(
            model.later(lambda row, name=name: row | {"price": row["price"] * (1 + 1e-5 * (row["product"] == name))})
        )
        found = dict(table.filter(price_of=name).select("product", "elasticity").iter_rows())
        assert found == pytest.approx(
            {product: (after[product] / before[product] - 1) / 1e-5 for product in before}, rel=5e-3
        )


def test_willingness_to_pay_is_a_ratio_of_the_targets_means(untouched, mixed_fit):
    result, values = cpc.elasticities(mixed_fit), mixed_fit.estimates
    wtp = {row["name"]: row for row in result.wtp.to_dicts()}
    assert list(wtp) == ["inside", "brand[B]", "brand[C]", "large", "loyal"]
    income = dict(untouched.tables["households"].select("household", "income").iter_rows())
    later = plain.Model(untouched.tables, values).later()
    there = np.average(
        [income[o["person"]] for o in later], weights=[sum(o["units"].values()) * len(o["rows"]) for o in later]
    )
    slope = values["price"] + values["price:income"] * (there - mixed_fit.basis.centring["shop"]["income"])
    assert wtp["inside"]["wtp"] == pytest.approx(-(values["inside"] + values["shift(shop, inside)"]) / slope)

    gradient = np.array(
        [{"large": -1 / values["price"], "price": values["large"] / values["price"] ** 2}.get(n, 0) for n in values]
    )
    half_width = (wtp["large"]["upper_95"] - wtp["large"]["lower_95"]) / 2
    assert half_width == pytest.approx(1.96 * np.sqrt(gradient @ mixed_fit.covariance.array @ gradient), rel=0.1)
    table = result.elasticities
    assert ((table["lower_95"] < table["elasticity"]) & (table["elasticity"] < table["upper_95"])).all()


def test_willingness_to_pay_is_in_the_prices_unit_whatever_the_variable(untouched):
    overrides = [*toy.FIXED_TASTES, "covariates=null", "variables.cents=100 * price", "utility=[inside, large, cents]"]
    fit = untouched.at_truth(*overrides, values={"inside": 1.0, "large": 0.5, "cents": -0.02} | toy.LINK)
    assert cpc.elasticities(fit).wtp.filter(name="large")["wtp"][0] == pytest.approx(0.25)


def test_no_willingness_to_pay_where_price_attracts(untouched):
    result = cpc.elasticities(untouched.at_truth(values=toy.TRUTH | {"price": 0.5}))
    assert result.wtp["wtp"].null_count() == 5
    assert mentions(result.warnings, "does not fall with price")
