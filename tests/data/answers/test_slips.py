"""Answers that could pass for others are read rightly, questioned or refused."""

import polars as pl
import pytest

from tests.support import surveys
from tests.support.messages import mentions, refusal
from tests.support.surveys import WITH_NONE, evaluated, plain_choices, plain_dual, plain_ranks, shown

ROWS = surveys.simulated()
RANK, CHIPS, PRODUCT = pl.col("rank"), pl.col("chips"), pl.col("product")
FIRST = (pl.col("person") == 1) & (pl.col("occasion") == 1)
ROLES = {"rank": "rank", "chips": "units", "choice": "choice", "buy": "buy"}


def long(rows, *answers, **keys):
    return {"layout": "long", "choices": shown(rows, *answers), "columns": {ROLES[own]: own for own in answers}} | keys


@pytest.mark.parametrize("given", [RANK < 3, ~(FIRST & (RANK == 4))], ids=["partial", "one gap"])
def test_ranks_from_zero_are_refused_even_with_gaps(given):
    rows = ROWS.with_columns(rank=pl.when(given).then(RANK - 1))
    assert "If 0 is the best" in refusal(evaluated, long(rows, "rank"))


def test_99_is_no_rank():
    fit = evaluated(long(ROWS.with_columns(rank=pl.when(RANK < 3).then(RANK).otherwise(99)), "rank"))
    assert fit.log_likelihood == pytest.approx(plain_ranks(ROWS, depth=2))
    lost = ROWS.with_columns(rank=pl.when(FIRST & (RANK == 1)).then(99).otherwise(RANK))
    assert "a better rank is missing" in refusal(evaluated, long(lost, "rank"))


def test_a_first_rank_that_is_left_for_none_is_no_purchase():
    rows = ROWS.with_columns(rank=RANK + 1 - pl.col("buy"))
    assert "no product has the rank 1" in refusal(evaluated, long(rows, "rank", outside=True), WITH_NONE)


def test_chips_that_miss_their_total():
    rows = ROWS.with_columns(chips=pl.when(FIRST & (PRODUCT == 1)).then(999).otherwise(CHIPS))
    survey = long(rows, "chips", task_weight=1)
    assert mentions(evaluated(survey).warnings, "sums to 10 in most tasks, but not in 1")
    assert "sums to" not in str(evaluated(survey | {"confirmed": ["chips"]}).warnings)
    assert "under `skipped`" in refusal(evaluated, survey | {"skipped": [999]})
    kept_back = long(ROWS.filter(PRODUCT < 4), "chips", task_weight=1, outside=True)
    assert mentions(evaluated(kept_back, WITH_NONE).warnings, "If the rest went to none")


@pytest.mark.parametrize("row", [PRODUCT == 1, PRODUCT == 4, pl.col("choice") == 1], ids=["first", "last", "chosen"])
def test_whether_to_buy_may_stand_on_one_row_among_zeros(row):
    fit = evaluated(long(ROWS.with_columns(pl.col("buy") * row), "choice", "buy"), WITH_NONE)
    assert fit.log_likelihood == pytest.approx(plain_dual(ROWS, "chosen"))


@pytest.mark.parametrize(
    "answer",
    [pl.format("Option {}", surveys.named("choice")), surveys.named("choice") * (PRODUCT == 1)],
    ids=["label", "first row"],
)
def test_a_number_that_could_be_a_place_is_questioned(answer):
    in_order = ROWS.with_columns(choice=answer)
    assert "could be the place" not in str(evaluated(long(in_order, "choice")).warnings)
    survey = long(in_order.with_columns((PRODUCT + pl.col("occasion")) % 4 + 1), "choice")
    assert mentions(evaluated(survey).warnings, "could be the place", "product: false")
    assert "could be the place" not in str(evaluated(survey | {"confirmed": ["choice"]}).warnings)
    assert evaluated(survey | {"columns": {"product": False}}).log_likelihood == pytest.approx(plain_choices(ROWS))


def test_files_that_overlap_are_questioned(tmp_path):
    keys = surveys.in_layout("wide", ROWS, ["choice"], choice="choice")
    tasks, survey = keys["choices"].drop("occasion"), keys | {"choices": str(tmp_path / "*.csv")}
    tasks.head(24).write_csv(tmp_path / "a.csv")
    tasks.tail(24).write_csv(tmp_path / "b.csv")
    assert "count twice" not in str(evaluated(survey).warnings)
    tasks.write_csv(tmp_path / "both.csv")
    assert mentions(evaluated(survey).warnings, "24 rows of", "both.csv are also in", "count twice")
    once = evaluated(survey | {"rules": {"repeated_lines": "drop"}})
    assert once.log_likelihood == pytest.approx(plain_choices(ROWS))


@pytest.mark.parametrize(("task", "leaks"), [(2, True), (4, False)])
def test_a_held_out_answer_that_a_later_task_remembers(task, leaks):
    survey = long(ROWS, "choice", holdout=f"occasion = {task}")
    more = {"variables": {"again": {"last": "brand"}}, "utility": ["price", "again"], "base": {}}
    fit = evaluated(survey, {"price": -1.0, "again": 0.5}, **more)
    assert ("held-out answers reach the fit" in str(fit.warnings)) == leaks


@pytest.mark.parametrize("hides", [False, True])
def test_a_task_of_only_the_brand_that_lacks_an_attribute_hides_nothing(hides):
    rows = ROWS.with_columns(
        pl.col("choice") * pl.col("buy"), brand=pl.when(FIRST).then(pl.lit("Delos")).otherwise("brand")
    )
    size = pl.when((pl.col("occasion") == 2) & hides).then(pl.lit("not shown")).otherwise("size")
    rows = rows.with_columns(size=pl.when(pl.col("brand") != "Delos").then(size))
    values = WITH_NONE | ({"size[not shown]": 0.3} if hides else {})
    fit = evaluated(long(rows.with_columns(pl.col("size").replace("not shown", None)), "choice", outside=True), values)
    assert fit.log_likelihood == pytest.approx(plain_choices(rows, values))


def test_runs_of_rows_are_tasks_only_if_each_has_one_mark():
    rows = shown(ROWS, "choice").drop("occasion")
    survey = {"layout": "long", "choices": rows, "columns": {"occasion": False}}
    assert evaluated(survey).log_likelihood == pytest.approx(plain_choices(ROWS))
    for other in ({"choices": rows.slice(1)}, {"choices": rows.sort("product")}, {"columns": {}}):
        assert "the role `occasion`" in refusal(evaluated, survey | other)
