"""What one layout handles, all do: the forms of an answer, skipped tasks, none, codes and the rules."""

import polars as pl
import pytest

import cpc
from tests.support import surveys
from tests.support.messages import mentions, refusal
from tests.support.surveys import LAYOUTS, LEVELS, TASK, WITH_NONE, evaluated, in_layout, named, plain_choices

ROWS = surveys.simulated().with_columns(best=named("choice"))
SKIPPED = (pl.col("person") + pl.col("occasion")) % 5 == 0
DECLINED = ROWS.with_columns(pl.col("choice") * pl.col("buy"))
everywhere = pytest.mark.parametrize("layout", LAYOUTS)


def answering(layout, answer, rows=ROWS, **keys):
    return in_layout(layout, rows.with_columns(best=answer), choice="best") | keys


def fits(dataset, rows=ROWS, values=surveys.TRUTH, notes=()):
    fit = evaluated(dataset, values)
    assert fit.log_likelihood == pytest.approx(plain_choices(rows, values))
    assert fit.summary.n_choices == rows.n_unique(TASK)
    return mentions(fit.summary.notes, *notes)


@everywhere
def test_a_choice_is_a_number_or_a_mark(layout):
    assert fits(in_layout(layout, ROWS, choice="best"))
    assert fits(in_layout(layout, ROWS, ["choice"], choice="choice"))
    ticks = ROWS.with_columns(tick=pl.when(choice=1).then(pl.lit("X")))
    assert fits(in_layout(layout, ticks, ["tick"], choice="tick"))


@pytest.mark.parametrize(
    ("layout", "label"), [*zip(LAYOUTS, ["Option {}", "concept_{}", "Card #0{}", "Alt{}"], strict=True)]
)
def test_a_choice_may_be_a_label(layout, label):
    assert fits(answering(layout, pl.format(label, "best")), notes=["read the answers"])


@everywhere
def test_a_choice_may_be_a_letter_or_have_levels(layout):
    assert fits(answering(layout, pl.col("best").replace_strict([1, 2, 3, 4], [f"Pack {c}" for c in "ABCD"])))
    words = ["left", "middle", "right", "far"]
    answer = pl.when(SKIPPED).then(pl.lit("pass")).otherwise(pl.col("best").replace_strict([1, 2, 3, 4], words))
    levels = {"choice": dict(zip(words, [1, 2, 3, 4], strict=True))}
    assert fits(answering(layout, answer, levels=levels, skipped="pass"), ROWS.filter(~SKIPPED))


@everywhere
def test_a_label_beside_plain_numbers_is_not_a_concept(layout):
    answer = pl.when(SKIPPED).then(pl.lit("None of the 4")).otherwise("best")
    assert mentions(refusal(evaluated, answering(layout, answer)), "None of the 4", "`none:", "`skipped:")


@everywhere
@pytest.mark.parametrize(("mark", "keys"), [(None, {}), ("NA", {}), (-99, {"skipped": -99})])
def test_a_skipped_task_is_left_out_with_a_note(layout, mark, keys):
    own = answering(layout, pl.when(SKIPPED).then(pl.lit(mark)).otherwise("best"), **keys)
    count = ROWS.filter(SKIPPED).n_unique(TASK)
    assert fits(own, ROWS.filter(~SKIPPED), notes=[f"{count} tasks have no answer"])


@everywhere
@pytest.mark.parametrize(("mark", "keys"), [(None, {}), (0, {"skipped": 0}), (-1, {"skipped": -1})])
def test_a_skipped_task_may_have_no_marks_and_no_attributes(layout, mark, keys):
    rows = ROWS.with_columns(pl.when(~SKIPPED).then("price"), choice=pl.when(SKIPPED).then(mark).otherwise("choice"))
    assert fits(in_layout(layout, rows, ["choice"], choice="choice") | keys, ROWS.filter(~SKIPPED))


@everywhere
@pytest.mark.parametrize("code", [5, "None"])
def test_none_has_a_code_and_is_not_a_skipped_task(layout, code):
    answer = pl.when(SKIPPED).then(None).when(buy=0).then(pl.lit(code)).otherwise("best")
    assert fits(answering(layout, answer, none=code), DECLINED.filter(~SKIPPED), WITH_NONE)


@everywhere
def test_none_is_a_task_without_a_mark(layout):
    own = in_layout(layout, DECLINED, ["choice"], choice="choice")
    assert fits(own | {"outside": True}, DECLINED, WITH_NONE)
    assert mentions(refusal(evaluated, own), "nothing is chosen", "outside: true", "skipped: [0]")


def test_none_may_have_a_row_or_a_column_of_marks():
    nones = DECLINED.filter(product=1).select(*TASK, product=pl.lit(5, pl.Int64), choice=1 - pl.col("buy"))
    rows = pl.concat([DECLINED, nones], how="diagonal")
    for layout in LAYOUTS:
        assert fits(in_layout(layout, rows, ["choice"], choice="choice") | {"none": 5}, DECLINED, WITH_NONE)


@everywhere
def test_none_cannot_be_a_concept(layout):
    assert "2 is also a concept" in refusal(evaluated, answering(layout, "best", none=2), WITH_NONE)


@everywhere
def test_codes_need_their_levels(layout):
    codes = (pl.col(name).replace_strict(own, range(1, len(own) + 1), return_dtype=int) for name, own in LEVELS.items())
    own = answering(layout, "best", ROWS.with_columns(codes))
    assert fits(own | {"levels": LEVELS})
    assert "holds the codes 1 to 3" in refusal(cpc.estimate, surveys.spec_of(own) | {"base": {}})


@everywhere
def test_copied_rows_are_refused_or_dropped(layout):
    own = answering(layout, "best")
    own["choices"] = pl.concat([own["choices"], own["choices"].head(2)])
    assert "is listed again" in refusal(evaluated, own)
    assert fits(own | {"rules": {"repeated_lines": "drop"}}, notes=["2 rows repeating"])


@everywhere
def test_choices_of_no_units_are_refused_or_dropped(layout):
    own = in_layout(layout, ROWS.with_columns(n=(~SKIPPED).cast(int)), choice="best", units="n")
    assert "0 units" in refusal(evaluated, own)
    assert fits(own | {"rules": {"zero_units": "drop"}}, ROWS.filter(~SKIPPED), notes=["with 0 units"])


@everywhere
@pytest.mark.parametrize("rule", ["drop", "fill"])
def test_people_who_lack_a_covariate_are_dropped_or_filled(layout, rule):
    def with_ages(ages, **keys):
        own = answering(layout, "best", ROWS.filter(pl.col("person").is_in([*ages])), **keys)
        own["choices"] = own["choices"].with_columns(age=pl.col("person").replace_strict(ages, return_dtype=float))
        return surveys.spec_of(own, covariates={"price": ["age"]})

    known, values = {person: 20.0 + person for person in range(2, 13)}, surveys.TRUTH | {"price:age": 0.1}
    assert "'age' is empty" in refusal(cpc.estimate, with_ages(known | {1: None}))
    fit = cpc.estimate(with_ages(known | {1: None}, rules={"missing_people": rule}), at=values)
    right = cpc.estimate(with_ages(known | ({1: 27.0} if rule == "fill" else {})), at=values)
    assert fit.log_likelihood == pytest.approx(right.log_likelihood)
    assert mentions(fit.summary.notes, "1 person lacks age")


@pytest.mark.parametrize(("end", "other"), [(1, 0), (4, None)])
@pytest.mark.parametrize("product", ["product", pl.format("pack {}", pl.col("product") * 7 % 5)], ids=["same", "named"])
def test_one_row_may_hold_the_number_of_the_chosen_one(end, other, product):
    answer = pl.when(product=end).then(pl.when(buy=1).then("best").otherwise(5)).otherwise(other)
    own = answering("long", answer, outside=True)
    own["choices"] = own["choices"].with_columns(product=product)
    assert fits(own, DECLINED, WITH_NONE)


def test_a_place_is_counted_before_where_removes_rows():
    own = answering("long", pl.when(product=1).then("best").otherwise(0), ROWS.filter(pl.col("best") != 2))
    own["choices"] = own["choices"].drop("product").with_columns(gone=pl.int_range(pl.len()) % 4 == 1)
    assert fits(own | {"where": "NOT gone"}, ROWS.filter(pl.col("best") != 2, pl.col("product") != 2))


def test_a_long_file_needs_no_product():
    own = {"layout": "long", "choices": surveys.shown(ROWS, "choice").drop("product")}
    assert fits(own, notes=["rows are numbered"])
    own["choices"] = own["choices"].with_columns(alt=ROWS["product"])
    assert mentions(refusal(evaluated, own), "{product: alt}", "{product: false}")
    assert fits(own | {"columns": {"product": False}})


def test_people_who_chose_once_need_no_occasion():
    own = {"layout": "long", "choices": surveys.shown(ROWS, "choice").drop("occasion")}
    assert "no column 'occasion'" in refusal(evaluated, own)
    once = ROWS.filter(occasion=1)
    assert fits(own | {"choices": surveys.shown(once, "choice").drop("occasion")}, once, notes=["rows are one"])


def test_varying_may_hold_the_choice():
    own = in_layout("wide", ROWS, ["choice"], choice="choice") | {"columns": {}}
    for rule in ("choice_{product}", {str(k): f"choice_{k}" for k in surveys.CONCEPTS}):
        assert fits(own | {"varying": own["varying"] | {"choice": rule}})


def shuffled_profiles():
    """A row per respondent, who sees the attributes in an order of their own."""
    people = []
    for (person,), rows in ROWS.group_by("person", maintain_order=True):
        order, cells = [*LEVELS][person % 3 :] + [*LEVELS][: person % 3], {}
        for row in rows.to_dicts():
            cells[f"Q{row['occasion']}"] = row["best"]
            for slot, name in enumerate(order, 1):
                cells[f"F-{row['occasion']}-{slot}"] = name.title()
                cells[f"F-{row['occasion']}-{row['product']}-{slot}"] = str(row[name])
        people.append(cells)
    varying = {name: f"F-{{task}}-{{product}}-{slot}" for slot, name in enumerate(LEVELS, 1)}
    keys = {"products": surveys.CONCEPTS, "varying": varying, "answers": "Q{task}"}
    return {"layout": "wide", "choices": pl.DataFrame(people)} | keys


def test_attributes_in_a_respondents_row_are_found_by_name():
    own = shuffled_profiles()
    assert fits(own, notes=["found by its name", "each row is one respondent"])
    assert evaluated(own).summary.n_people == 12
    own["varying"]["cost"] = own["varying"]["price"]
    assert mentions(refusal(evaluated, own), "never calls one 'cost'", "Brand, Price, Size")


def test_a_pattern_that_finds_nothing_is_refused():
    assert "Did you mean 'Q1'" in refusal(evaluated, shuffled_profiles() | {"answers": "QQ{task}"})
    own = in_layout("wide", ROWS, ["choice"], choice="choice")
    assert "has no column 'choice_4'" in refusal(evaluated, own | {"choices": own["choices"].drop("choice_4")})


def test_where_may_name_a_task_or_one_tasks_column():
    own = answering("design", "best")
    assert fits(own | {"where": "task <> 2"}, ROWS.filter(pl.col("occasion") != 2))
    first = pl.col("best").first().over("person")
    assert fits(own | {"where": "T1_best <> 2"}, ROWS.filter(first != 2))


def test_version_0_holds_the_tasks_that_everybody_sees():
    same = pl.when(occasion=4).then(pl.col(*LEVELS).first().over("occasion", "product")).otherwise(pl.col(*LEVELS))
    own = answering("design", "best", rows := ROWS.with_columns(same))
    version = pl.when(task=4).then(0).otherwise("version")
    own["design"] = own["design"].with_columns(version=version).unique(maintain_order=True)
    assert fits(own, rows, notes=["Only version 0 has task 4"])
