"""A market's products as people write them, and what is refused."""

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.check import check
from tests.support import toy
from tests.support.markets import LEVELS, TODAY, shares_of, survey, with_market
from tests.support.messages import mentions, refusal


@pytest.fixture(scope="module")
def fit(untouched):
    return untouched.at_truth(*toy.FIXED_TASTES, values=toy.MEANS | toy.SLOPE | toy.LINK)


def log_odds(fit, rows, scenario=None):
    keys = {"scenarios": {"s": scenario}} if scenario else None
    found = cpc.predict(fit, with_market(fit, rows, keys), market="today", scenario=scenario and "s")
    shares = shares_of(found)
    return [np.log(shares[row["product"]] / shares["none"]) for row in rows], found


def test_a_file_a_list_and_a_frame_agree(fit, tmp_path):
    (tmp_path / "m.csv").write_text("Product;Brand;Large;Price\nAlpha;a;no;1,10\nBeta;B ;yes;1,50\nGamma;C;no;0,90\n")
    listed, *others = (
        cpc.predict(fit, with_market(fit, products), market="today")
        for products in (TODAY, tmp_path / "m.csv", pl.DataFrame(TODAY))
    )
    assert [shares_of(other) for other in others] == [pytest.approx(shares_of(listed))] * 2
    assert mentions(others[0].notes, "'a' as 'A'")


@pytest.mark.parametrize(
    ("edit", "keys", "parts"),
    [
        ({"large": None}, {}, ["row 2", "'large' is empty"]),
        ({"large": "big"}, {}, ["row 2", "'big'", "not a number"]),
        ({"price": "free"}, {}, ["row 2", "'free'"]),
        ({"brand": "Z"}, {}, ["markets.today", "brand[Z]"]),
        ({"product": "Alpha"}, {}, ["row 2", "listed again"]),
        ({"product": None}, {}, ["row 2", "no name"]),
        ({"product": "other"}, {}, ["row 2", "outside good"]),
        ({"like": "Alfa"}, {}, ["row 2", "Did you mean 'Alpha'"]),
        ({}, {"calibrate": "shares"}, ["calibrate", "Did you mean 'share'"]),
        ({"share": 25}, {"calibrate": "share"}, ["25.3", "0.25"]),
        ({"share": 0.8}, {"calibrate": "share"}, ["1.1", "more than 1"]),
        ({"share": 0}, {"calibrate": "share"}, ["row 2", "no constant"]),
        ({"cost": 80}, {"availability": "cost"}, ["row 2", "0.8 for 80%"]),
        ({"cost": 0.2}, {"availability": "cost", "calibrate": "share"}, ["row 2", "can find it"]),
        ({}, {"dataset": "shops"}, ["Did you mean 'shop'"]),
    ],
)
def test_a_bad_product_is_refused_with_its_row(fit, edit, keys, parts):
    products = [TODAY[0], TODAY[1] | edit, TODAY[2]]
    assert mentions(refusal(lambda: cpc.predict(fit, with_market(fit, products, **keys), market="today")), *parts)


def test_shares_that_nobody_could_find_are_refused(fit):
    products = [row | {"share": 0.32, "found": 0.4} for row in TODAY]
    spec = with_market(fit, products, calibrate="share", availability="found")
    assert mentions(refusal(cpc.predict, fit, spec, market="today"), "no constants give")


def test_a_missing_column_is_named_by_predict_and_by_check(fit):
    spec = with_market(fit, [{k: v for k, v in row.items() if k != "large"} for row in TODAY])
    for text in (refusal(cpc.predict, fit, spec, market="today"), refusal(check, spec)):
        assert mentions(text, "'large' (0 to 1 in the data)")


def test_an_added_product_inherits_nothing_from_the_others(fit):
    scenario = {"market": "today", "add": [{"product": "New", "brand": "A", "price": 1.0}]}
    spec = with_market(fit, [row | {"large": 1} for row in TODAY], {"scenarios": {"s": scenario}})
    assert mentions(refusal(cpc.predict, fit, spec, scenario="s"), "'New' has no 'large'")


def test_commands_that_need_weeks_refuse_a_market(fit):
    spec = with_market(fit, keys={"scenarios": {"s": {"market": "today", "drop": "brand = 'A'"}}})
    assert mentions(refusal(cpc.simulate, fit, spec, scenario="s"), "scenarios.s.market", "no weeks")
    assert mentions(refusal(cpc.predict, fit, spec, market="today", holdout=True), "--holdout")
    assert mentions(refusal(cpc.predict, fit, spec, market="tody"), "Did you mean 'today'")
    assert mentions(refusal(cpc.predict, fit, spec, by="prior"), "--market")
    assert mentions(refusal(cpc.load_spec, spec, ["scenarios.s.period=later"]), "no periods")


def test_what_was_never_seen_is_flagged(fit):
    products = [TODAY[0] | {"price": 9.0}, TODAY[1] | {"large": 3}]
    assert mentions(
        cpc.predict(fit, with_market(fit, products), market="today").warnings, "for Alpha", "'large' is set to 3"
    )
    fit = survey(["big", "price"], {"big": 1, "price": -1}, variables={"big": "size = 'large'"})
    _, found = log_odds(fit, [{"product": "X", "size": "lrage", "price": 1.5}])
    assert mentions(found.warnings, "'lrage'", "large, small")


def test_a_price_in_levels_is_interpolated_and_flagged_beyond_them():
    at = {"inside": 1.0, "brand[B]": 0.0, "price[1.5]": -0.4, "price[2]": -2.0}
    at |= {"brand[B]:price[1.5]": 0.2, "brand[B]:price[2]": 0.6}
    fit = survey(["inside", "brand", "price", "brand:price"], at, base={"price": 1, "brand": "A"})
    prices = [1.0, 1.25, 1.5, 1.9, 2.0]
    for brand, extra in (("A", [0, 0, 0]), ("B", [0, 0.2, 0.6])):
        utility, found = log_odds(fit, [{"product": f"P{k}", "brand": brand, "price": p} for k, p in enumerate(prices)])
        assert utility == pytest.approx(1 + np.interp(prices, [*LEVELS], np.add([*LEVELS.values()], extra)))
        assert "outside the prices" not in str(found.warnings)
    utility, found = log_odds(
        fit, [{"product": "Low", "brand": "A", "price": 0.5}, {"product": "Top", "brand": "A", "price": 2.5}]
    )
    assert utility == pytest.approx([1.4, -2.6])
    assert mentions(found.warnings, "Low (1 to 2), Top (1 to 2)")


@pytest.mark.parametrize("given", [{}, {"lp": float(np.log(1.2))}])
def test_a_column_that_followed_the_price_in_the_data_follows_it_here(given):
    fit, rows = survey(["inside", "lp"], {"inside": 1.0, "lp": -2.0}), [{"product": "X", "price": 1.2} | given]
    assert log_odds(fit, rows)[0] == pytest.approx([1 - 2 * np.log(1.2)])
    assert log_odds(fit, rows, {"set": [{"price": 1.8}]})[0] == pytest.approx([1 - 2 * np.log(1.8)])


def test_known_shares_can_add_an_outside_good():
    fit = survey(["price"], {"price": -1.0}, outside=False)
    products = [{"product": "X", "price": 1, "share": 0.2}, {"product": "Y", "price": 2, "share": 0.3}]
    found = cpc.predict(fit, with_market(fit, products, calibrate="share"), market="today")
    assert shares_of(found) == pytest.approx({"X": 0.2, "Y": 0.3, "none": 0.5})
    assert found.constants["constant"].to_list() == pytest.approx([np.log(0.4) + 1, np.log(0.6) + 2])
    assert mentions(found.warnings, "assumed, not measured")


def test_like_lends_a_product_constant_in_a_market_and_in_a_scenario(untouched):
    at = {f"product[{row['product']}]": 0.2 * k for k, row in enumerate(toy.PRODUCTS)} | {"price": -1.0}
    keys = [*toy.ONLY_SHOP, "utility=[product, price]", "random=null", "base=null", "covariates=null"]
    fit = untouched.at_truth(*keys, "scenarios.twin={add: [{product: Twin, like: C1}]}", values=at)
    after = shares_of(cpc.predict(fit, scenario="twin", holdout=True))
    assert after["Twin"] == pytest.approx(after["C1"])
    rows = [{"product": "A2", "price": 1.0}, {"product": "New", "like": "B2", "price": 1.0}]
    shares = shares_of(cpc.predict(fit, with_market(fit, rows), market="today"))
    assert np.log(shares["New"] / shares["A2"]) == pytest.approx(0.4)
    assert mentions(
        refusal(cpc.predict, fit, with_market(fit, [{"product": "New", "price": 1}]), market="today"), "`like`"
    )


def test_a_variable_that_names_a_product_is_not_lent_in_silence(untouched):
    keys = [*toy.ONLY_SHOP, "utility=[price, own]", "random=null", "base=null", "covariates=null"]
    own = "datasets.shop.variables.own=CASE WHEN product = 'B2' THEN price ELSE 0 END"
    fit = untouched.at_truth(*keys, own, values={"price": -1.0, "own": 0.5})
    rows = [{"product": "A2", "price": 1.0}, {"product": "B2", "price": 1.0}]
    plain, copied = (
        cpc.predict(fit, with_market(fit, rows + more), market="today").warnings
        for more in ([], [{"product": "New", "like": "B2", "price": 1.0}])
    )
    assert mentions(copied, "does not lend 'own' to New")
    assert "does not lend" not in str(plain)


def test_a_markets_elasticities_leave_the_fits_willingness_to_pay_in_place(fit, tmp_path):
    cpc.elasticities(fit).save(tmp_path)
    before = (tmp_path / "wtp.csv").read_text()
    cpc.elasticities(fit, with_market(fit), market="today").save(tmp_path)
    assert (tmp_path / "wtp.csv").read_text() == before
    assert "large" in before


@pytest.mark.parametrize(
    ("edit", "key"),
    [
        ({"where": "household > 3"}, "`where`"),
        ({"periods": {"estimation": [2, 6]}}, "`periods`"),
        ({"periods": {"estimation": [2, 8], "soon": [9, 10]}}, None),
    ],
)
def test_an_edit_to_the_estimation_sample_is_said_not_to_count(fit, edit, key):
    datasets = fit.spec.resolved()["datasets"]
    spec = with_market(fit, keys={"datasets": datasets | {"shop": datasets["shop"] | edit}})
    said = [text for text in cpc.predict(fit, spec, market="today").warnings if "since the fit" in text]
    assert [key in text for text in said] == [True] * bool(key)


def test_a_word_may_be_written_as_its_code_but_an_amount_is_never_taken_for_one():
    at = {"inside": 1.0, "brand[B]": 0.5, "hours": 0.2, "price": -1.0}
    fit = survey(
        ["inside", "brand", "hours", "price"],
        at,
        columns={"brand": (pl.col("brand") == "B") + 1, "hours": (pl.col("size") == "large") + 1},
        dataset={"levels": {"brand": ["A", "B"], "hours": [5, 12]}},
        base={"brand": "A"},
    )
    odds, found = log_odds(fit, [{"product": "Short", "brand": 2, "hours": 2, "price": 1.0}])
    assert odds == pytest.approx([1 + 0.5 + 0.2 * 2 - 1])
    assert mentions(found.warnings, "'hours'", "5 to 12")
    rows = [{"product": f"{hours} hours", "brand": "A", "hours": hours, "price": 1.0} for hours in (2, 12)]
    assert log_odds(fit, rows, {"set": [{"where": "hours = 2", "price": 2}]})[0] == pytest.approx([-0.6, 2.4])


@pytest.mark.parametrize("marks", [(True, False), (1, 0), ("TRUE", "FALSE")])
def test_yes_and_no_may_be_written_as_any_flags(marks):
    flags = {"size": pl.col("size").replace({"large": "yes", "small": "no"})}
    at = {"inside": 1.0, "size[yes]": 0.5, "price": -1.0}
    fit = survey(["inside", "size", "price"], at, columns=flags, base={"size": "no"})
    rows = [{"product": name, "size": mark, "price": 1.0} for name, mark in zip("XY", marks, strict=True)]
    assert log_odds(fit, rows)[0] == pytest.approx([0.5, 0.0])


def test_shares_may_be_written_as_percentages(fit):
    def forecast(shares, found):
        rows = [row | {"share": a, "found": b} for row, a, b in zip(TODAY, shares, found, strict=True)]
        return cpc.predict(fit, with_market(fit, rows, calibrate="share", availability="found"), market="today")

    typed = forecast(["21.5%", "7 %", None], ["90%", 0.5, "no"])
    assert shares_of(typed) == shares_of(forecast([0.215, 0.07, None], [0.9, 0.5, 0]))


def test_an_empty_price_is_not_the_base_level():
    prices = {"price": 1 + pl.int_range(pl.len()) // 3 % 2 * 1.5 + pl.col("price") % 1}
    at = {"inside": 1.0, "price[1.5]": -0.4, "price[2.5]": -1.0, "price[3]": -2.0}
    fit = survey(["inside", "price"], at, columns=prices, base={"price": 1})
    rows = [{"product": "Blank", "price": None}, {"product": "Priced", "price": 2.0}]
    assert mentions(refusal(log_odds, fit, rows), "'price' is empty for 'Blank'")


def test_a_price_in_levels_may_interact_with_what_some_brands_lack():
    slopes = {f"price[{level:g}]": worth for level, worth in LEVELS.items() if worth}
    at = {"brand[B]": 0.5, "big": 0.3} | slopes | {f"big:{name}": worth / 2 for name, worth in slopes.items()}
    fit = survey(
        ["inside", "brand", "big", "price", "brand:price", "big:price"],
        {"inside": 1.0} | at | {f"brand[B]:{name}": 0.0 for name in slopes},
        columns={"big": pl.when(pl.col("brand") == "A").then((pl.col("size") == "large") * 1)},
        base={"brand": "A", "price": 1},
    )
    rows = [{"product": "X", "brand": "A", "big": 1, "price": 1.25}, {"product": "Y", "brand": "B", "price": 1.25}]
    assert log_odds(fit, rows)[0] == pytest.approx([1 + 0.3 - 0.2 * 1.5, 1 + 0.5 - 0.2])


def test_a_variable_may_make_a_level_of_each_price():
    at = {"inside": 1.0, "tag[1.5]": -0.4, "tag[2]": -2.0}
    fit = survey(["inside", "tag"], at, variables={"tag": "price"}, base={"tag": 1})
    assert log_odds(fit, [{"product": "X", "price": 1.5}])[0] == pytest.approx([0.6])
    assert mentions(refusal(log_odds, fit, [{"product": "X", "price": 1.2}]), "never saw tag[1.2]")
