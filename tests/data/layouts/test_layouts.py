"""The same choices, written in each layout, and the mistakes that each can hold."""

import math

import polars as pl
import pytest

import cpc
from cpc.check import check
from tests.support import plain, toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

VALUES = {"inside": 1.0, "large": 0.3, "price": -1.2}
NAMES = [product["product"] for product in toy.PRODUCTS]


def document(**dataset):
    return {"datasets": {"d": dataset}, "utility": list(VALUES)}


def log_likelihood(project, values=VALUES, *overrides, **dataset):
    return cpc.estimate(project.spec(*overrides, document=document(**dataset)), at=values).log_likelihood


@pytest.fixture(scope="module")
def occasions():
    return plain.shop_occasions(toy.tables())


@pytest.fixture(scope="module")
def expected(occasions):
    return plain.Model(toy.tables(), dict.fromkeys(plain.NAMES, 0.0) | VALUES).log_likelihood("shop", occasions)


def long_rows(occasions):
    return [
        {
            "person": o["person"],
            "occasion": o["trip"],
            "product": row["product"],
            "large": row.get("large"),
            "price": row.get("price"),
        }
        | {"units": o["units"].get(row["product"], 0)}
        for o in occasions
        for row in [*o["rows"], {"product": "other"}]
    ]


def wide_rows(occasions):
    """A row for each product bought."""
    rows = []
    for o in occasions:
        prices = dict.fromkeys(NAMES) | {row["product"]: row["price"] for row in o["rows"]}
        columns = {f"p_{name}": p for name, p in prices.items()} | {
            f"av_{name}": int(p is not None) for name, p in prices.items()
        }
        rows += [{"person": o["person"], "choice": name, "units": n} | columns for name, n in o["units"].items()]
    return rows


WIDE = {
    "layout": "wide",
    "choices": "wide.csv",
    "outside": "other",
    "varying": {"price": "p_{product}", "available": "av_{product}"},
}


def test_scanner(project, expected):
    assert log_likelihood(project, **toy.SHOP | {"periods": {}, "holdout": None}) == pytest.approx(expected, abs=1e-9)


def test_long_with_units_and_an_outside_row(project, occasions, expected):
    project.write(long=pl.DataFrame(long_rows(occasions)))
    assert log_likelihood(project, layout="long", choices="long.csv", outside="other") == pytest.approx(
        expected, abs=1e-9
    )


def test_wide_with_availability_and_a_products_file(project, occasions, expected):
    project.write(wide=pl.DataFrame(wide_rows(occasions)))
    assert log_likelihood(project, **WIDE, products="products.csv") == pytest.approx(expected, abs=1e-9)


def test_wide_with_codes_and_values_by_product(project, occasions, expected):
    codes = {name: index for index, name in enumerate([*NAMES, "other"])}
    project.write(wide=pl.DataFrame(wide_rows(occasions)).with_columns(pl.col("choice").replace_strict(codes)))
    wide = WIDE | {
        "varying": WIDE["varying"] | {"large": {"A2": 1, "B2": 1}},
        "products": {v: k for k, v in codes.items()},
    }
    fit = cpc.estimate(project.spec(document=document(**wide)), at=VALUES)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-9)
    assert mentions(fit.summary.notes, "gives no column for A1, so it is 0")


def test_parquet_with_dates_and_keys_of_other_types(project, expected):
    monday = pl.date(2024, 1, 1) + pl.duration(weeks="week")
    project.tables["purchases"].with_columns(week=monday, store=pl.col("store").cast(pl.Float64)).write_parquet(
        project.folder / "p.parquet"
    )
    project.write(shelf=project.tables["shelf"].with_columns(week=monday))
    shop = toy.SHOP | {"choices": "p.parquet", "periods": {"estimation": ["2024-01-01", "2024-12-31"]}, "holdout": None}
    assert log_likelihood(project, **shop) == pytest.approx(expected, abs=1e-9)


TINY = pl.DataFrame(
    {"occasion": [1, 1, 2, 2], "product": ["a", "b"] * 2, "price": [1.0, 2.0, 3.0, 1.0], "choice": [1, 0, 1, 0]}
)
TINY_VALUE = math.log(1 / (1 + math.exp(-1))) + math.log(1 / (1 + math.exp(2)))


def tiny(project, table, **dataset):
    project.write(tiny=table)
    return log_likelihood(project, {"price": -1.0}, "utility=[price]", layout="long", choices="tiny.csv", **dataset)


@pytest.mark.parametrize("choice", [[1, 0, 1, 0], ["Yes", "No", "yes", "no"], [True, False, True, False], ["a"] * 4])
def test_ways_to_mark_a_choice(project, choice):
    assert tiny(project, TINY.with_columns(choice=pl.Series(choice))) == pytest.approx(TINY_VALUE)


def test_a_mapped_role_hides_a_column_of_its_name(project):
    table = TINY.with_columns(paid="price", price=99.0, weight=pl.col("price"))
    assert tiny(project, table, columns={"price": "paid", "weight": False}) == pytest.approx(TINY_VALUE)


def test_a_variable_may_replace_the_column_it_reads(project):
    table = TINY.with_columns(pl.col("price") * 100)
    assert tiny(project, table, variables={"price": "price / 100.0"}) == pytest.approx(TINY_VALUE)


@pytest.mark.parametrize(
    ("change", "dataset", "expected"),
    [
        ({"choice": [1, 0, 0, 0]}, {}, ["row 4", "nothing is chosen", "outside: true"]),
        ({"choice": [1, 1, 1, 0]}, {}, ["row 3", "second product", "units"]),
        ({"choice": [2, 0, 1, 0]}, {}, ["row 2", "not 0 or 1"]),
        ({"choice": [0, None, 1, 0]}, {}, ["row 3", "'choice' is empty"]),
        ({"product": ["a", "a", "a", "b"]}, {}, ["row 3", "listed again"]),
        ({"available": [0, 1, 1, 1]}, {}, ["row 2", "not available"]),
        ({"weight": [1, 2, 1, 1]}, {}, ["row 3", "changes within", "weight: false"]),
        ({"weight": [-1, -1, 1, 1]}, {}, ["row 2", "negative"]),
        ({"price": [1, 2, None, 1]}, {}, ["row 4", "'price' is empty"]),
        ({"price": ["1", "2", "3 or so", "1"]}, {}, ["row 4", "looks numeric", "'3 or so'"]),
        ({}, {"variables": {"price": "ln(price - 1)"}}, ["row 2", "not a finite number"]),
        ({}, {"where": "price < 3", "outside": True}, ["row 4", "removes the chosen product"]),
    ],
)
def test_mistakes_in_a_long_file(project, change, dataset, expected):
    table = TINY.with_columns(pl.Series(name, values) for name, values in change.items())
    assert mentions(refusal(tiny, project, table, **dataset), "tiny.csv", *expected)


@pytest.mark.parametrize(
    ("table", "row", "values", "expected"),
    [
        ("purchases", 9, {"household": None}, ["purchases.csv, row 9", "'household' is empty"]),
        ("purchases", 9, {"product": "Z9"}, ["purchases.csv, row 9", "'Z9' was bought but is not on the shelf"]),
        ("purchases", 9, {"units": 0}, ["row 9", "0 units"]),
        ("purchases", 9, {"units": "two"}, ["row 9", "'two', not a number"]),
        ("purchases", 9, {"household": 999, "trip": 1}, ["row 9", "household 999 is not in", "households.csv"]),
        ("purchases", 9, {"store": 77, "trip": 99}, ["row 9", "no shelf for store 77"]),
        ("shelf", 12, {"price": None}, ["shelf.csv, row 12", "'price' is empty"]),
        ("shelf", 12, {"price": "free"}, ["shelf.csv, row 12", "'free'"]),
        ("shelf", 3, {"product": "C1"}, ["shelf.csv", "listed again"]),
        ("products", 3, {"large": None}, ["products.csv, row 3", "'large' is empty"]),
        ("products", 3, {"product": "A1"}, ["products.csv, row 3", "listed again"]),
        ("households", 4, {"income": None}, ["households.csv, row 4", "'income' is empty"]),
        ("households", 4, {"income": "lots"}, ["households.csv, row 4", "'lots', not a number"]),
    ],
)
def test_mistakes_in_scanner_files(project, table, row, values, expected):
    assert mentions(refusal(check, project.edit(table, row, **values).spec()), *expected)


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("datasets.shop.shelf=shelves.csv", ["no such file", "Did you mean 'shelf.csv'?"]),
        ("datasets.shop.columns.time=weak", ["no column 'weak'", "Did you mean 'week'?"]),
        ("datasets.shop.outside=others", ["Did you mean 'other'?"]),
        ("datasets.shop.variables.loyal={last: brnd}", ["Did you mean 'brand'?"]),
        ("datasets.shop.holdout=week > 3", ["not the same on all rows"]),
        ("datasets.shop.holdout=household > 0", ["no occasion is left"]),
        ("utility=[prise]", ["Did you mean 'price'?"]),
        ("base.brand=D", ["no level 'D'"]),
        ("covariates=[age]", ["no column 'age'"]),
        ('random=["brand[A]"]', ["base level"]),
        ("fixed.prize=1", ["Did you mean 'price'?"]),
        ("start.scale(shop)=-1", ["above 0"]),
    ],
)
def test_names_that_the_data_lack(untouched, override, expected):
    assert mentions(refusal(check, untouched.spec(override)), *expected)


def test_history_before_estimation_needs_no_shelf(project):
    before = project.at_truth().log_likelihood
    assert project.write(shelf=project.tables["shelf"].filter(pl.col("week") > 1)).at_truth().log_likelihood == before


def test_repeated_lines_are_added_and_counted(project):
    before, lines = project.at_truth(), project.tables["purchases"]
    single = lines.with_columns(pl.col("units").repeat_by("units")).explode("units").with_columns(units=1)
    after = project.write(purchases=single).at_truth()
    assert after.log_likelihood == before.log_likelihood
    assert mentions(after.summary.notes, f"{single.height - lines.height} rows repeat a product")


def test_a_holdout_fraction_is_exact_and_follows_the_seed(untouched):
    def held_out(*overrides):
        fit = untouched.at_truth("datasets.shop.holdout=0.25", *overrides)
        return set(range(1, 61)) - set(fit.people.filter(dataset="shop")["person"].cast(int))

    assert len(held_out()) == 15
    assert held_out() == held_out() != held_out("estimation.seed=2")


def test_interactions_and_text_covariates_are_named_by_level(project):
    for name in ("households", "respondents"):
        project.write(
            **{
                name: project.tables[name].with_columns(
                    region=pl.when(pl.col("income") > 1).then(pl.lit("rich")).otherwise(pl.lit("rest"))
                )
            }
        )
    spec = project.spec(
        "utility=[inside, brand, 'brand:price', 'brand:income']", "random=null", "covariates={inside: region}"
    )
    assert check(spec).parameters[:9] == [
        *("inside", "brand[B]", "brand[C]"),
        *("brand[A]:price", "brand[B]:price", "brand[C]:price"),
        *("brand[B]:income", "brand[C]:income", "inside:region[rich]"),
    ]


def test_the_outside_good_is_the_base_of_product_constants_without_inside(untouched):
    spec = untouched.spec(*toy.ONLY_SHOP, "utility=[product, price]", "random=null")
    assert check(spec).parameters[:5] == [f"product[{name}]" for name in NAMES]
