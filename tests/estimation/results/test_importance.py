"""Attribute importance, against ranges that are worked out by hand."""

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.examples.example import write_example
from cpc.examples.experience import experience_truth
from tests.support import toy

SIZES = {"A": 1, "B": 2, "C": 4}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Every person sees every brand at every price, so each mean over the rows is a plain one."""
    rows = [
        {"person": person, "occasion": task, "product": k, "brand": brand, "size": SIZES[brand], "facings": 2 + k % 2}
        | {"price": 1.0 + (task + k) % 3, "organic": (person + k) % 2, "choice": int(k == (person + task) % 4)}
        | {"income": 1.0 + person % 4, "prior": "A", "label": f"{brand} {'big' if task else 'small'}"}
        for person in range(12)
        for task in range(3)
        for k, brand in enumerate("ABC")
    ]
    return toy.Project(tmp_path_factory.mktemp("survey"), {"tasks": pl.DataFrame(rows)}).write()


def ranked(survey, values, utility=None, **keys):
    document = {"datasets": {"survey": {"layout": "long", "choices": "tasks.csv", "outside": True}}}
    document |= {"utility": utility or list(values)} | keys
    return {row.attribute: row for row in cpc.estimate(survey.spec(document=document), at=values).summary.importance}


def ranges(*arguments, **keys):
    return {name: row.range for name, row in ranked(*arguments, **keys).items()}


BRANDS = {"brand[B]": 0.5, "brand[C]": -0.5}


def test_price_numbers_and_flags_count_but_history_and_people_do_not(survey):
    values = {"inside": 3.0, **BRANDS, "organic": 0.4, "price": -1.3, "income": 0.2, "last": 2.0, "usual": 1.0}
    utility = ["inside", "brand", "organic", "price", "income", "last", "usual"]
    variables = {"last": {"last": "brand"}, "usual": "brand = prior"}
    found = ranked(survey, values, utility, base={"brand": "A"}, variables=variables)
    assert {name: (row.low, row.high) for name, row in found.items()} == {
        "brand": (None, None),
        "organic": (0, 1),
        "price": (1, 3),
    }
    assert [row.importance for row in found.values()] == pytest.approx([0.25, 0.1, 0.65])


@pytest.mark.parametrize(
    ("variables", "values", "expected"),
    [
        ({"log_price": "ln(price)"}, {"log_price": -2.0}, {"log_price": 2 * np.log(3)}),
        ({"square": "price * price"}, {"price": 4.0, "square": -1.0}, {"price": 1.0}),  # The peak is at 2.
        ({"low": "price < 2", "log_price": "ln(price)"}, {"low": 1.0, "log_price": -1.0}, {"price": 1 + np.log(3)}),
        ({"per_size": "price / size"}, {"per_size": -1.0}, {"per_size": 3 - 1 / 4}),
        ({"burden": "price * income"}, {"burden": -1.0}, {"price": 2 * 2.5}),
        ({}, {"price": -2.0, "price:income": 0.4}, {"price": 2 * (2 - 0.4 * 2.5)}),
        ({"b": "brand = 'B'", "c": "brand = 'C'"}, {"b": 0.5, "c": -0.5}, {"brand": 1.0}),
        ({"a": "label LIKE 'A%'", "big": "label LIKE '%big'"}, {"a": 0.5, "big": 0.2}, {"a": 0.5, "big": 0.2}),
        ({"x": "organic / size", "y": "facings / size"}, {"x": 1.0, "y": 1.0}, {"x": 1.0, "y": 1.5}),
        ({"x": "size * size", "y": "size > 1"}, {"x": 0.1, "y": 1.0}, {"size": 1.5 + 1.0}),
        ({"x": "organic * size"}, {"size": 1.0, "x": 0.6}, {"size": 3 * 1.3, "organic": 0.6 * 7 / 3}),
        ({}, {"organic": 1.0, "price": -1.0, "organic:price": -0.2}, {"organic": 0.6, "price": 2 * 1.1}),
    ],
)
def test_all_that_is_made_from_an_attribute_moves_with_it(survey, variables, values, expected):
    assert ranges(survey, values, variables=variables) == pytest.approx(expected)


def test_a_column_that_was_made_from_the_price_is_part_of_it(project):
    project.write(shelf=project.tables["shelf"].with_columns(log_price=pl.col("price").log()))
    keys = (*toy.ONLY_SHOP, "random=null", "covariates=null", "base=null", "utility=[price, log_price]")
    [row] = project.at_truth(*keys, values={"price": -1.0, "log_price": -1.0}).summary.importance
    assert (row.attribute, row.range) == ("price", pytest.approx(row.high - row.low + np.log(row.high / row.low)))


def test_a_price_that_is_compared_with_its_rivals_moves_alone(survey):
    found = ranges(
        survey, {"price": -1.0, "gap": -0.6}, variables={"gap": "price - avg(price) OVER (PARTITION BY occasion)"}
    )
    assert found == pytest.approx({"price": 2 * (1 + 0.6 * 2 / 3)})


def test_a_covariate_and_an_interaction_give_one_range(survey):
    found = ranges(survey, {"price": -1.0, "price:income": 0.4}, ["price"], covariates=["income"])
    assert found == pytest.approx(ranges(survey, {"price": -2.0, "price:income": 0.4}))


def test_brands_with_slopes_of_their_own_are_compared_at_the_mean_price(survey):
    values = BRANDS | {"price": -1.0, "brand[B]:price": -0.6, "brand[C]:price": 0.3}
    found = ranges(survey, values, ["brand", "price", "brand:price"], base={"brand": "A"})
    assert found == pytest.approx({"brand": (-0.5 + 0.6) - (0.5 - 1.2), "price": 2 * 1.1})


def test_a_product_takes_its_lasting_columns_with_it(survey):
    values = {"product[0]": 1.0, "product[1]": 1.0, "product[2]": 1.0, "price": -1.0, "size:price": -0.3}
    found = ranges(survey, values, ["product", "price", "size:price"])
    assert found == pytest.approx({"product": 0.3 * 2 * 3, "price": 2 * (1 + 0.3 * 7 / 3)})


def test_a_lognormal_coefficient_counts_by_its_mean(survey):
    found = ranges(survey, {"price": 0.2, "sd(price)": 0.5}, ["price"], random={"price": "negative_lognormal"})
    assert found == pytest.approx({"price": 2 * np.exp(0.2 + 0.125)})


def test_an_estimated_loyalty_in_an_interaction_counts_as_a_given_one(survey):
    values, dataset = {"price": -1.0, "loyal:organic": 2.0}, {"layout": "long", "choices": "tasks.csv", "outside": True}

    def found(loyalty, at):
        own = dataset | {"columns": {"time": "occasion"}, "variables": {"loyal": {"loyalty": "brand", **loyalty}}}
        return ranges(survey, values | at, list(values), datasets={"survey": own})

    given = found({"smoothing": 0.3}, {})
    assert given["organic"] > 0
    assert found({}, {"smoothing(loyal)": 0.3}) == pytest.approx(given)


def test_an_attribute_that_only_the_survey_varies_is_valued_in_the_market(project):
    project.write(products=project.tables["products"].with_columns(large=0))
    found = {row.attribute: row for row in project.at_truth().summary.importance}
    assert {name: row.dataset for name, row in found.items()} == {"brand": "shop", "price": "shop", "large": "survey"}
    prices = project.tables["shelf"].filter(pl.col("week").is_between(2, 8))["price"]
    expected = {"brand": 0.9, "price": 2 * (prices.max() - prices.min()), "large": 0.6}
    assert {name: row.range / 1.4 for name, row in found.items()} == pytest.approx(expected)


def test_a_signal_that_always_passes_for_a_cut_is_worth_a_cut(project):
    flags = {"display": pl.int_range(pl.len()) % 3 == 0, "feature": pl.int_range(pl.len()) % 4 == 0}
    project.write(shelf=project.tables["shelf"].with_columns(**flags, cut=pl.col("price") < 0))
    project.edit("shelf", 12, cut=True)
    ways = ("consider", "proxy", "none")
    values = {f"process({d}, {f})": float((d, f) == ("proxy", "none")) for d in ways for f in ways}
    rule = "choice={promotion: {display: display, feature: feature, price_cut: cut}}"
    keys = [*toy.ONLY_SHOP, "random=null", "covariates=null", "base=null", "utility=[price, cut]", rule]
    fit = project.at_truth(*keys, values=values | {"price": -1.0, "cut": 0.7})
    found = {row.attribute: row.range for row in fit.summary.importance}
    assert (found["cut"], found["display"], found["feature"]) == pytest.approx((0.7, 0.7, 0), abs=0.01)


def test_attributes_that_act_through_experience_are_ranked(tmp_path):
    write_example(tmp_path, "experience", size=0.02)
    spec = cpc.load_spec(tmp_path / "config.yaml")
    # With no memory and no reinforcement, every size on the shelf has an attraction of 1.
    forgotten = {f"{kind}(size)": 0.0 for kind in ("decay", "shopping", "trial", "repeat")}
    found = {r.attribute: r.range for r in cpc.estimate(spec, at=experience_truth() | forgotten).summary.importance}
    assert list(found) == ["price", "display", "feature", "brand", "flavour", "size", "product"]
    assert found["size"] == pytest.approx(0, abs=1e-9)
    assert found["brand"] > 0.1
