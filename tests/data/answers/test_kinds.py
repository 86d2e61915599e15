"""Each kind of answer, in each layout, against a plain likelihood."""

import math

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpc
from tests.support import surveys
from tests.support.messages import mentions, refusal
from tests.support.surveys import (
    LAYOUTS,
    TASK,
    TRUTH,
    WITH_NONE,
    evaluated,
    in_layout,
    log_chance,
    marked,
    named,
    plain_best_worst,
    plain_chips,
    plain_dual,
    plain_ranks,
    tasks_of,
)

ROWS = surveys.simulated().with_columns(best=named("choice"), least=named("worst"))
RANK = pl.col("rank")
everywhere = pytest.mark.parametrize("layout", LAYOUTS)


def ranked(layout, rank=RANK, **keys):
    return in_layout(layout, ROWS.with_columns(rank=rank), ["rank"], rank="rank") | keys


@everywhere
def test_a_full_ranking_is_a_choice_among_what_is_left(layout):
    fit = evaluated(ranked(layout))
    assert fit.log_likelihood == pytest.approx(plain_ranks(ROWS))
    assert fit.summary.n_choices == 3 * 48
    assert fit.summary.bic == pytest.approx(-2 * fit.log_likelihood + 4 * math.log(3 * 48))


@pytest.mark.parametrize(
    ("layout", "rest"), [*((layout, None) for layout in LAYOUTS), ("long", 0), ("wide", 3), ("design", 99)]
)
def test_a_partial_ranking_ends_where_its_ranks_do(layout, rest):
    fit = evaluated(ranked(layout, pl.when(RANK <= 2).then(RANK).otherwise(rest)))
    assert fit.log_likelihood == pytest.approx(plain_ranks(ROWS, depth=2))


@pytest.mark.parametrize("layout", LAYOUTS[1:])
def test_a_column_for_each_rank_may_name_its_product(layout):
    picks = {f"pick{k}": pl.col("product").filter(RANK.eq(k)).first().over(TASK) for k in (1, 2)}
    own = in_layout(layout, ROWS.with_columns(**picks), choice="pick1", worst="pick2")
    own["columns"] = {"rank": own["columns"]["choice"].replace("pick1", "pick{rank}")}
    assert evaluated(own).log_likelihood == pytest.approx(plain_ranks(ROWS, depth=2))


@settings(max_examples=8)
@given(st.lists(st.integers(1, 4), min_size=48, max_size=48), st.randoms())
def test_depths_may_differ_and_the_order_of_rows_is_nothing(depths, random):
    depth = pl.Series(depths).gather((ROWS["person"] - 1) * 4 + ROWS["occasion"] - 1)
    own = ranked("long", pl.when(RANK.le(depth)).then(RANK))
    own["choices"] = own["choices"].sample(fraction=1, shuffle=True, seed=random.randrange(99))
    right = sum(plain_ranks(pl.DataFrame(task), depth=k) for task, k in zip(tasks_of(ROWS), depths, strict=True))
    assert evaluated(own).log_likelihood == pytest.approx(right)


def test_the_first_and_last_ranks_alone_are_a_best_and_a_worst():
    right = plain_best_worst(ROWS.with_columns(worst=RANK == 4))
    assert evaluated(ranked("long", pl.when(RANK.is_in([1, 4])).then(RANK))).log_likelihood == pytest.approx(right)


def test_a_full_ranking_survives_where():
    own = ranked("long", where="product <> 2")
    assert evaluated(own).log_likelihood == pytest.approx(plain_ranks(ROWS.filter(pl.col("product") != 2)))


def test_none_competes_only_for_the_first_rank():
    own = ranked("long", pl.when(buy=1).then(RANK), outside=True)
    first = surveys.plain_choices(ROWS.with_columns(pl.col("choice") * pl.col("buy")), WITH_NONE)
    later = plain_ranks(ROWS.filter(RANK > 1, buy=1))
    assert evaluated(own, WITH_NONE).log_likelihood == pytest.approx(first + later)


@pytest.mark.parametrize(
    ("rank", "words"),
    [
        (RANK - 1, "counts 0, 1, 2"),
        (RANK.replace(3, 2), "several products have the rank 2"),
        (RANK * 0 + 1, "several products have the rank 1"),
        (pl.when(RANK.is_in([1, 3])).then(RANK), "a better rank is missing"),
        (pl.when(RANK == 4).then(RANK), "a better rank is missing"),
        (RANK.replace(4, -1), "is negative"),
    ],
)
def test_what_is_no_ranking_is_refused(rank, words):
    assert words in refusal(evaluated, ranked("long", rank))


def test_no_column_is_a_rank_a_worst_or_a_follow_up_by_its_name_alone():
    assert evaluated({"layout": "long", "choices": ROWS}).log_likelihood == pytest.approx(surveys.plain_choices(ROWS))
    wide = in_layout("wide", ROWS, ["choice", "rank"], choice="choice", rank="rank")
    wide |= {"columns": {"choice": "choice_{product}"}, "varying": wide["varying"] | {"rank": "rank_{product}"}}
    assert evaluated(wide).log_likelihood == pytest.approx(surveys.plain_choices(ROWS))


def test_a_choice_called_rank_is_read_as_ranks():
    fit = evaluated(in_layout("long", ROWS, choice="rank"))
    assert fit.log_likelihood == pytest.approx(plain_ranks(ROWS))
    assert mentions(fit.summary.notes, "1 is the best")


@everywhere
def test_the_worst_is_chosen_from_the_rest_by_the_opposite_utility(layout):
    rows = ROWS.with_columns(both=pl.col("choice") - pl.col("worst"))
    for own in (
        in_layout(layout, rows, choice="best", worst="least"),
        in_layout(layout, rows, ["choice", "worst"], choice="choice", worst="worst"),
        in_layout(layout, rows, ["both"], choice="both"),
    ):
        fit = evaluated(own)
        assert fit.log_likelihood == pytest.approx(plain_best_worst(ROWS))
        assert fit.summary.n_choices == 2 * 48


@everywhere
def test_a_worst_may_be_skipped_but_cannot_be_the_best(layout):
    rows = ROWS.with_columns(pl.when(pl.col("occasion") > 1).then("least").otherwise(-9))
    right = plain_best_worst(ROWS.filter(pl.col("occasion") > 1)) + surveys.plain_choices(ROWS.filter(occasion=1))
    own = in_layout(layout, rows, choice="best", worst="least") | {"skipped": -9}
    assert evaluated(own).log_likelihood == pytest.approx(right)
    own = in_layout(layout, ROWS.with_columns(least="best"), choice="best", worst="least")
    assert "both the best and the worst" in refusal(evaluated, own)


@everywhere
@pytest.mark.parametrize(("answers", "against"), [((1, 0), "all"), ((1, 2), "chosen"), (("Yes", "No"), "all")])
def test_a_dual_response_is_a_forced_choice_and_then_none(layout, answers, against):
    rows = ROWS.with_columns(would=pl.col("buy").replace_strict([1, 0], answers))
    own = in_layout(layout, rows, choice="best", buy="would") | {"dual_response": against}
    assert evaluated(own, WITH_NONE).log_likelihood == pytest.approx(plain_dual(ROWS, against))


@pytest.mark.parametrize("against", ["chosen", "all"])
def test_a_follow_up_may_be_missing_or_on_the_chosen_row_alone(against):
    rows = ROWS.with_columns(pl.when(pl.col("occasion") > 1, choice=1).then("buy"))
    own = in_layout("long", rows, choice="choice", buy="buy") | {"dual_response": against, "skipped": 0}
    right = plain_dual(ROWS.filter(pl.col("occasion") > 1), against) + surveys.plain_choices(ROWS.filter(occasion=1))
    fit = evaluated(own, WITH_NONE)
    assert fit.log_likelihood == pytest.approx(right)
    assert mentions(fit.summary.notes, "12 tasks have no answer in 'buy'")


def test_a_pattern_under_none_is_the_follow_up():
    def exported(answer):
        own = in_layout("design", ROWS.with_columns(none=answer), choice="best", buy="none")
        return own | {"columns": {}, "answers": "T{task}_best", "none": "T{task}_none"}

    right = plain_dual(ROWS, "chosen")
    assert evaluated(exported(2 - pl.col("buy")), WITH_NONE).log_likelihood == pytest.approx(right)
    assert "could mean 'none' or 'would buy'" in refusal(evaluated, exported("buy"), WITH_NONE)
    scale = exported(pl.when(buy=1).then(pl.col("person") % 2 + 1).otherwise(5))
    assert "not yes or no" in refusal(evaluated, scale, WITH_NONE)
    scale = scale | {"none": [], "columns": {"buy": "T{task}_none"}, "levels": {"buy": {1: 1, 2: 1, 5: 0}}}
    assert evaluated(scale, WITH_NONE).log_likelihood == pytest.approx(right)


def test_a_ranking_may_have_a_follow_up():
    own = in_layout("long", ROWS, rank="rank", buy="buy")
    right = plain_dual(ROWS, "chosen") + plain_ranks(ROWS.filter(RANK > 1))
    assert evaluated(own, WITH_NONE).log_likelihood == pytest.approx(right)


@everywhere
def test_an_allocation_counts_for_its_stated_weight(layout):
    weight = 2.5
    rows = ROWS.with_columns(pl.when(pl.col("chips") > 0).then(pl.col("chips") * pl.col("person")))
    fit = evaluated(in_layout(layout, rows, ["chips"], units="chips") | {"task_weight": weight})
    assert fit.log_likelihood == pytest.approx(weight * plain_chips(ROWS))
    assert fit.summary.n_choices == 48 * weight
    assert not [warning for warning in fit.warnings if "chips" in warning]


@everywhere
def test_an_allocation_without_a_weight_is_questioned(layout):
    assert mentions(evaluated(in_layout(layout, ROWS, ["chips"], units="chips")).warnings, "`task_weight: 1`")


@everywhere
def test_none_may_get_chips(layout):
    nones = ROWS.filter(product=1).select(*TASK, product=pl.lit(5, pl.Int64), chips=pl.lit(10, pl.Int64))
    own = in_layout(layout, pl.concat([ROWS, nones], how="diagonal"), ["chips"], units="chips")
    right = sum(
        (row["chips"] if row else 10) / 20 * log_chance(row, [*task, None], WITH_NONE)
        for task in tasks_of(ROWS)
        for row in [*task, None]
    )
    assert evaluated(own | {"none": 5, "task_weight": 1}, WITH_NONE).log_likelihood == pytest.approx(right)


def test_weights_reach_every_stage():
    own = ranked("long")
    own["choices"] = own["choices"].with_columns(weight="occasion")
    right = sum(k * plain_ranks(ROWS.filter(occasion=k)) for k in range(1, 5))
    assert evaluated(own).log_likelihood == pytest.approx(right)


def test_variables_see_the_whole_task_and_only_its_first_answer():
    variables = {"dear": "price / max(price) OVER (PARTITION BY occasion)", "last": {"last": "brand"}}
    spec = {"datasets": {"survey": ranked("long")}, "variables": variables, "utility": ["dear", "last"]}
    before, rows = {}, []
    for task in tasks_of(ROWS):
        top, last = max(row["price"] for row in task), before.get(task[0]["person"])
        rows += [row | {"price": row["price"] / top - 0.5 * (row["brand"] == last)} for row in task]
        before[task[0]["person"]] = marked(task)["brand"]
    fit = cpc.estimate(spec, at={"dear": -1.0, "last": 0.5})
    assert fit.log_likelihood == pytest.approx(plain_ranks(pl.DataFrame(rows), {"price": -1.0}))


@pytest.mark.parametrize(
    ("keys", "more", "words"),
    [
        ({"columns": {"rank": "rank", "choice": "choice"}}, {}, "Name one of the two"),
        ({"task_weight": 1}, {}, "is for allocations"),
        ({"dual_response": "all"}, {}, "needs the follow-up"),
        ({"none": 9, "skipped": 9}, {}, "also under `none`"),
        ({"columns": {"rank": "r{task}"}}, {}, "only the wide and design layouts"),
        ({"layout": "scanner", "shelf": "infer"}, {}, "receipts have none"),
        ({}, {"choice": {"probit": {}}}, "once an occasion"),
        ({}, {"experience": {"attributes": ["brand"]}}, "several answers"),
    ],
)
def test_keys_that_do_not_combine_are_refused(keys, more, words):
    assert words in refusal(evaluated, ranked("long") | keys, TRUTH, **more)
