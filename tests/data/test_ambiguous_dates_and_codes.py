"""Ordinary files that could be misread in silence: each gives its clean twin's answer, or is refused."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter
import yaml

import cpc
from cpc.scaffold import draft_spec
from tests.support import toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

BRANDS, MONDAY = ["Arden", "Corfu", "Delos"], date(2024, 1, 1)
LAST = {"variables": {"last": {"last": "product"}}}


def market():
    rng = np.random.default_rng(1)
    shelf = pl.DataFrame(
        {"store": store, "week": week, "product": brand, "price": round(rng.uniform(1, 2), 2)}
        | {"display": int(rng.random() < 0.3), "organic": str(rng.choice(["Yes", "No", "Partly"][: 2 + (k > 0)]))}
        for store in (1, 2)
        for week in range(1, 15)
        for k, brand in enumerate(BRANDS)
    )
    trips = pl.DataFrame(
        {"person": person, "occasion": 20 * week + person, "week": week, "store": int(rng.integers(1, 3))}
        | {"day": MONDAY + timedelta(7 * week - int(rng.integers(1, 8))), "chosen": str(rng.choice(BRANDS))}
        for person in range(1, 13)
        for week in range(1, 15)
    )
    rows = trips.join(shelf, on=["store", "week"], maintain_order="left_right")
    rows = rows.with_columns(choice=(pl.col("chosen") == pl.col("product")).cast(int)).drop("chosen")
    return shelf, rows, rows.filter(choice=1).drop("choice", "display", "organic")


SHELF, ROWS, RECEIPTS = market()
DEALS = SHELF.filter(display=1).select("store", "week", "product", "display")


@pytest.fixture
def fit(tmp_path):
    """The fit of one dataset, whose keys that hold a table are written to files."""

    def fit(utility=("product", "price"), top=None, others=None, **keys):
        tables = {key: value for key, value in keys.items() if isinstance(value, pl.DataFrame)}
        dataset = {"layout": "scanner" if "shelf" in keys else "long"} | keys | {key: f"{key}.csv" for key in tables}
        document = {"datasets": {"own": dataset} | (others or {}), "utility": list(utility)} | (top or {})
        return cpc.estimate(toy.Project(tmp_path, tables).write().spec(document=document))

    return fit


def same(first, second):
    assert first.summary.n_choices == second.summary.n_choices
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-7)
    return True


def dated(table, shift=0):
    """With the first day of each week in place of its number."""
    return table.with_columns(day=pl.lit(MONDAY) + pl.duration(days=7 * (pl.col("week") - 1) + shift)).drop("week")


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%Y-%m-%d 18:30"])
@pytest.mark.parametrize(
    "where", ["day <= '2024-02-11'", "'2024-02-12' > day", "day BETWEEN DATE '2024-01-01' AND DATE '2024-02-11'"]
)
def test_conditions_compare_dates_as_dates(fit, form, where):
    written = ROWS.with_columns(pl.col("day").dt.strftime(form))
    assert same(fit(choices=written, where=where), fit(choices=ROWS.filter(pl.col("week") <= 6)))


@pytest.mark.parametrize("where", ["day < closed", "closed > '2024-01-01' AND week <= 6", "time <= 'Week 6'"])
def test_conditions_on_two_dates_on_gaps_and_on_named_weeks(fit, where):
    closed = pl.when(pl.col("week") < 12).then(pl.lit("12 Feb 2024")).otherwise(pl.lit("NA"))
    rows = ROWS.with_columns(pl.col("day").dt.strftime("%d/%m/%Y"), closed=closed, time=pl.format("Week {}", "week"))
    assert same(fit(choices=rows, where=where), fit(choices=ROWS.filter(pl.col("week") <= 6)))


def test_a_code_that_looks_like_a_date_stays_a_code(fit):
    rows = ROWS.with_columns(aisle=pl.format("10-2{}-300", "store"))
    assert same(fit(choices=rows, where="aisle = '10-21-300'"), fit(choices=ROWS.filter(store=1)))


def test_a_periods_weeks_are_read_as_the_files_are(fit):
    rows = ROWS.with_columns(time=pl.format("2024-W{}", "week"))
    found = fit(choices=rows, periods={"estimation": ["2024-W2", "2024-W6"]})
    assert same(found, fit(choices=ROWS.filter(pl.col("week").is_between(2, 6))))


def test_a_date_is_not_compared_with_something_else(fit):
    assert mentions(refusal(fit, choices=ROWS, where="week > '2024-02-11'"), "row 2", "compares it with a date")
    assert mentions(refusal(fit, choices=ROWS, where="day > '15/01/2024'"), "not a date such as")
    top = {"variables": {"late": "price * (time > 6)"}}
    assert mentions(refusal(fit, ["late"], top, choices=ROWS, columns={"time": "day"}), "6 is not a date")


@pytest.mark.parametrize("where", ["store <> 2", "store IN (1, 3)", "store NOT IN (2)", "store = '001'"])
def test_conditions_find_ids_with_leading_zeros(fit, where):
    padded = ROWS.with_columns(pl.col("store").cast(str).str.zfill(3))
    assert same(fit(choices=padded, where=where), fit(choices=ROWS.filter(store=1)))


@pytest.mark.parametrize("ids", [pl.col("occasion").cast(str).str.zfill(6), pl.col("occasion") + 10**18])
def test_long_and_padded_ids_order_the_occasions(fit, ids):
    shuffled = ROWS.sample(fraction=1, shuffle=True, seed=1).with_columns(ids)
    assert same(fit(["price", "last"], LAST, choices=shuffled), fit(["price", "last"], LAST, choices=ROWS))


@pytest.mark.parametrize("word", ["NA", "-"])
def test_anonymous_receipts_are_not_one_household(fit, word):
    rows = ROWS.with_columns(pl.col("person").cast(str).replace(["11", "12"], word))
    assert mentions(refusal(fit, choices=rows), "'person' is empty, or a word")
    assert same(fit(choices=rows, where="person IS NOT NULL"), fit(choices=ROWS.filter(pl.col("person") < 11)))


def test_a_choice_column_may_only_mark_the_chosen(fit):
    marked = fit(choices=ROWS.with_columns(pl.col("choice").replace(0, None)))
    assert same(marked, fit(choices=ROWS)) and mentions(marked.summary.notes, "an empty cell is 0")


@pytest.mark.parametrize(
    ("changed", "columns"),
    [
        ([pl.col("day").alias("date")], {}),
        ([], {"date": "day"}),
        ([pl.col("day").dt.strftime("%Y%m%d").alias("time")], {}),
        ([pl.col("day").cast(int) + 25_569], {"time": "day"}),
        ([pl.col("day").dt.strftime("%G-W%V").alias("time")], {}),
        ([pl.format("Week {}", "week").alias("time")], {}),
    ],
)
def test_an_inferred_shelf_finds_the_weeks(fit, changed, columns):
    found = fit(choices=RECEIPTS.with_columns(changed), shelf="infer", columns=columns)
    assert same(found, fit(choices=RECEIPTS, shelf="infer", columns={"time": "week"}))


def test_an_inferred_shelf_does_not_pool_weeks_or_stores_unasked(fit):
    assert mentions(refusal(fit, choices=RECEIPTS, shelf="infer"), "no column says when", "time: false")
    renamed = RECEIPTS.rename({"store": "Store ID"})
    assert mentions(refusal(fit, choices=renamed, shelf="infer", columns={"time": "week"}), "there is 'Store ID'")
    pooled = fit(choices=RECEIPTS.drop("store"), shelf="infer", columns={"time": "week"})
    assert mentions(pooled.summary.notes, "one shelf serves all")


@pytest.mark.parametrize(("shift", "first_day"), [(0, 0), (-1, -1), (5, -1)], ids=["Monday", "Sunday", "to Saturday"])
def test_weekly_shelves_and_promotions_cover_daily_receipts(fit, shift, first_day):
    utility, shelf = ["price", "display"], dated(SHELF.drop("display"), shift)
    receipts = RECEIPTS.with_columns(pl.col("day") + timedelta(first_day)).drop("week")
    keys = {"choices": receipts, "shelf": shelf, "promotions": dated(DEALS, shift), "columns": {"time": "day"}}
    if first_day:
        assert mentions(refusal(fit, utility, **keys), "`week_starts: sunday`")
        keys["week_starts"] = "sunday"
    assert same(fit(utility, **keys), fit(utility, choices=ROWS))


def test_a_weekly_file_may_have_a_holiday_and_midnights(fit):
    deals = dated(DEALS).with_columns(pl.col("day").replace(MONDAY, MONDAY + timedelta(1)).cast(pl.Datetime))
    keys = {"choices": RECEIPTS, "shelf": dated(SHELF.drop("display")), "columns": {"time": "day"}}
    assert same(fit(["price", "display"], promotions=deals, **keys), fit(["price", "display"], choices=ROWS))


def test_a_scenario_picks_a_whole_week_by_the_shelfs_date(fit):
    def lift(where, **keys):
        scenarios = {"scenarios": {"deal": {"set": [{"where": f"product = 'Corfu' AND {where}", "price": "0.5"}]}}}
        return cpc.predict(fit(top=scenarios, choices=RECEIPTS, **keys), scenario="deal").lift["units"]

    expected = lift("week = 3", shelf=SHELF, columns={"time": "week"})
    assert lift("day = '2024-01-15'", shelf=dated(SHELF), columns={"time": "day"}) == pytest.approx(expected)


def test_a_daily_promotion_holds_for_its_day(fit):
    shelf = pl.concat(dated(SHELF.drop("display"), shift) for shift in range(7))
    deals = shelf.sample(fraction=0.2, seed=1).select("store", "day", "product", display=1)
    whole = shelf.join(deals, on=["store", "day", "product"], how="left").fill_null(0)
    keys = {"utility": ["price", "display"], "choices": RECEIPTS, "columns": {"time": "day"}}
    for own in (shelf, dated(SHELF.drop("display"))):
        assert same(fit(shelf=own, promotions=deals, **keys), fit(shelf=whole, **keys))


def test_promotions_join_as_they_are_meant(fit):
    keys = {"choices": RECEIPTS, "shelf": SHELF.drop("display"), "columns": {"time": "week"}}
    listed = SHELF.filter((pl.col("display") == 1) | (pl.col("week") % 2 == 0)).drop("organic")
    worded = listed.with_columns(pl.col("display").replace_strict({1: "End cap", 0: "None"}))
    found = fit(["price", "display"], promotions=worded, **keys)
    assert same(found, fit(["price", "display"], choices=ROWS))
    assert mentions(found.summary.notes, "The shelf has its own price")
    assert mentions(refusal(fit, promotions=DEALS.rename({"store": "store_id"}), **keys), "there is 'store_id'")


def test_copied_lines_are_found_without_an_occasion_column(fit):
    keys, lines = {"shelf": SHELF, "columns": {"time": "week"}}, RECEIPTS.drop("occasion")
    twice = pl.concat([lines, lines.head(30)])
    assert same(fit(choices=twice, rules={"repeated_lines": "drop"}, **keys), fit(choices=lines, **keys))
    assert mentions(refusal(fit, choices=twice, rules={"repeated_lines": "refuse"}, **keys), "row 170", "identical")


def test_a_wide_file_has_one_set_of_levels(fit):
    wide = ROWS.pivot("product", index="occasion", values=["price", "organic"])
    wide = wide.join(RECEIPTS.select("occasion", choice="product"), on="occasion")
    keys = {"layout": "wide", "products": BRANDS, "varying": {n: f"{n}_{{product}}" for n in ("price", "organic")}}
    utility, organic = ["price", "organic"], pl.col("^organic_.*$")
    expected = fit(utility, choices=ROWS)
    assert same(fit(utility, choices=wide.with_columns(pl.col("organic_Corfu").str.to_uppercase()), **keys), expected)
    coded = wide.with_columns(organic.replace_strict({"Yes": 1, "No": 2, "Partly": 3}))
    assert same(fit(utility, choices=coded, levels={"organic": ["Yes", "No", "Partly"]}, **keys), expected)


@pytest.mark.parametrize("levels", [["Yes", "No", "Partly"], ["None", "6", "XL"]])
def test_new_data_with_only_some_levels_keeps_them(fit, tmp_path, levels):
    rows = ROWS.with_columns(pl.col("organic").replace(["Yes", "No", "Partly"], levels))
    rows.filter((pl.col("organic") != levels[2]).all().over("occasion")).write_csv(tmp_path / "new.csv")
    new = {"new": {"layout": "long", "choices": "new.csv", "fit": False}}
    forecast = cpc.predict(fit(["price", "organic"], others=new, choices=rows))
    assert forecast.shares.filter(dataset="new")["predicted"].sum() == pytest.approx(1)


def survey():
    rng = np.random.default_rng(2)
    design = pl.DataFrame(
        {"task": task, "concept": concept, "size": int(rng.integers(1, 4)), "price": round(rng.uniform(1, 2), 2)}
        for task in range(1, 7)
        for concept in (1, 2, 3)
    )
    answers = pl.DataFrame({"person": range(30)} | {f"Q{task}": rng.integers(1, 5, 30) for task in range(1, 7)})
    return {"layout": "design", "design": design, "choices": answers, "answers": "Q{task}", "none": 4}


def test_none_is_an_answer_and_na_is_none_given(fit):
    keys, utility = survey(), ["inside", "price"]
    clean = keys["choices"].with_columns(pl.col("Q1").replace(1, None))
    worded = clean.with_columns(pl.col(r"^Q\d$").cast(str).replace("4", "None").fill_null("NA"))
    expected = fit(utility, **keys | {"choices": clean})
    assert same(fit(utility, **keys | {"choices": worded, "none": "none"}), expected)
    assert mentions(refusal(fit, utility, **keys | {"choices": worded, "none": []}), "add `none: None`")


@pytest.mark.parametrize("codes", [[0, 1, 2], [1, 2, 4]])
def test_codes_from_zero_or_with_a_gap_are_no_quantity(fit, codes):
    keys = survey()
    keys["design"] = keys["design"].with_columns(pl.col("size").replace([1, 2, 3], codes))
    assert mentions(refusal(fit, ["inside", "size"], **keys), f"codes {codes[0]} to {codes[-1]}")


def test_declared_prices_may_look_like_codes(fit):
    keys = survey()
    keys["design"] = keys["design"].with_columns(price="size")
    assert fit(["inside", "price"], levels={"price": [1, 2, 4]}, **keys).converged


def test_a_price_with_an_unknown_unit_is_no_level(fit):
    assert mentions(refusal(fit, choices=ROWS.with_columns(price=pl.format("{} gold", "price"))), "looks numeric")


def test_a_draft_reads_the_longest_sheet_and_splits_its_dates(tmp_path):
    receipts = RECEIPTS.drop("week").rename({"day": "Transaction Date"})
    with xlsxwriter.Workbook(tmp_path / "export.xlsx") as book:
        SHELF.head(2).write_excel(book, "About")
        receipts.write_excel(book, "Lines")
    [path] = draft_spec(tmp_path / "export.xlsx", tmp_path)
    assert yaml.safe_load(path.read_text())["datasets"]["data"]["periods"]["forecast"][1] == receipts[:, 3].max()
    assert cpc.estimate(cpc.load_spec(path)).converged
