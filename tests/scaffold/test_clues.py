"""Each clue that a draft rests on, alone."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpc.data.layouts.blocks import block_size
from cpc.scaffold.clues import answers, attributes, families, groups, names, picks
from cpc.scaffold.clues.groups import TASK
from cpc.scaffold.clues.shuffled import unshuffled
from cpc.scaffold.text import comment, flow
from cpc.spec.document import parse_document


def tasks(*values, name="x"):
    return pl.DataFrame([{TASK: k, name: own} for k, task in enumerate(values) for own in task], strict=False)


def shares(*values):
    return picks.values_of(pl.Series(values))


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([[0, 1, 0], [1, 0, 0], [None] * 3], answers.MARK),
        ([["No", "Yes"], ["Yes", "No"]], answers.MARK),
        ([[None, "X"], ["X", None]], answers.MARK),
        ([[0, 1, 0], [0, 0, 0]], answers.MARK_OR_NONE),
        ([[-1, 1, 0], [1, 0, -1]], answers.BEST_AND_WORST),
        ([[2, 0, 0], [3, 0, 0], [1, 0, 0]], answers.PLACE),
        ([[2, 1, 3], [3, 2, 1]], answers.RANKS),
        ([[2, 1, 0, 0], [0, 2, 0, 1]], answers.RANKS),
        ([[10, 60, 30], [50, 50, 0], [0, 0, 100]], answers.CHIPS),
        ([[1, 2, 3], [1, 2, 3]], None),
        ([[1, 1, 0], [0, 1, 0]], None),
        ([[5, 10, 20], [20, 5, 10], [10, 20, 5]], None),
        ([["a", "b"], ["b", "a"]], None),
    ],
)
def test_the_kind_of_an_answer(values, kind):
    assert answers.kind_of(tasks(*values), "x") is kind


def test_a_name_adds_to_the_evidence_or_takes_from_it():
    ordered = [answers.evidence_for(answers.MARK, name) for name in ("Choice", "is_chosen_row", "x", "worst")]
    assert ordered == sorted(set(ordered), reverse=True)


def test_marks_in_blocks_show_the_size_of_a_task():
    assert block_size(pl.Series([0, 1, 0, 1, 0, 0] * 4)) == 3
    assert block_size(pl.Series([1, 1, 0, 0, 0, 0] * 4)) is None


def test_a_period_is_no_product():
    assert groups.product_of(tasks([1, 2], [1, 2], name="week"), ()) is None


def test_ids_are_found_without_their_names():
    frame = pl.DataFrame(
        {"a": person, "b": task, "c": row, "d": person % 2, "e": 1.5 * row}
        for person in range(10)
        for task in (1, 2, 3)
        for row in (1, 2)
    )
    assert ("a", "b") in groups.groupings(frame)
    rows = groups.with_tasks(frame, ("a", "b"))
    assert groups.product_of(rows, ("a", "b")) == "c"
    assert groups.person_of(frame.filter(c=1)) == "a"
    assert [name for name in frame.columns if groups.varies(rows, name)] == ["c", "e"]


@pytest.mark.parametrize(
    ("columns", "pattern", "labels"),
    [
        (["price.bus", "price.car"], "price.{product}", ["bus", "car"]),
        (["price1", "price2", "price10"], "price{product}", ["1", "2", "10"]),
        (["TRAIN_TT", "SM_TT"], "{product}_TT", ["TRAIN", "SM"]),
        (["CostPT", "CostCar"], "Cost{product}", ["PT", "Car"]),
        (["alt1_cost", "alt2_cost"], "alt{product}_cost", ["1", "2"]),
        (["pbeach", "x", "ppier"], "p{product}", ["beach", "pier"]),
        (["PPk_Stk", "PBB_Stk", "PFl_Tub"], "P{product}", ["Pk_Stk", "BB_Stk", "Fl_Tub"]),
    ],
)
def test_a_family_keeps_the_order_of_the_file(columns, pattern, labels):
    assert list(families.find_families(columns, ["beach", "pier"])[pattern]) == labels


@pytest.mark.parametrize("pattern", ["price.{product}", "{product}_price", "T{task}_alt{product}_price"])
def test_a_family_is_named_for_what_it_holds(pattern):
    assert families.name_of(pattern) == "price"


def test_a_respondents_row_becomes_tasks():
    found = families.by_task(pl.DataFrame({"id": [7], "Q1_2": [5], "Q2_2": [6]}), 0)
    assert found.to_dict(as_series=False) == {"id": [7, 7], "Q{task}_2": [5, 6], TASK: ["1", "2"]}


def test_shuffled_attributes_return_to_their_places():
    shown = {"1": ["price", "brand"], "2": ["brand", "price"], "1-1": ["2", "B"], "1-2": ["A", "3"]}
    frame, patterns = unshuffled(pl.DataFrame({f"F-{{task}}-{name}": own for name, own in shown.items()}))
    assert patterns == {"brand": "F-{task}-{product}-1", "price": "F-{task}-{product}-2"}
    assert frame.rows() == [("A", 2.0), ("B", 3.0)]


def test_answers_are_matched_to_labels():
    found = picks.matched(shares("Option 1", "Option 2", "None of these", "-99"), ["1", "2"])
    assert (found.labels, found.none, found.skipped) == ({"Option 1": "1", "Option 2": "2"}, ["None of these"], ["-99"])
    assert picks.matched(shares(1, 2, 3, 4, 5, 6), ["1", "2", "3"]) is None


def test_codes_are_assigned_to_words_in_every_order():
    assert [list(own.labels.values()) for own in picks.assigned(shares(0, 1, 2), ["bus", "car"])] == [
        ["bus", "car", "other"],
        ["car", "bus", "other"],
    ]
    assert next(picks.assigned(shares(0, 1, 10, 11), ["bus", "car"])).labels["11"] == "car"
    assert not list(picks.assigned(shares(3, 7), ["bus", "car"]))


@pytest.mark.parametrize(
    ("values", "code"), [([2, 5, -99], -99), ([2, 5, 999], 999), ([-1, 0, 1], None), ([799, 899, 999], None)]
)
def test_a_missing_code_stands_apart(values, code):
    assert attributes.missing_code(pl.Series(values)) == code


def test_codes_are_told_from_amounts():
    assert attributes.level_codes(pl.Series("brand", [1, 2, 3])) == range(1, 4)
    assert not attributes.level_codes(pl.Series("rail_transfers", [1, 2, 3]))
    assert not attributes.level_codes(pl.Series("x", [1, 2, 5]))


def test_a_row_number_is_no_attribute():
    assert "numbers the rows" in attributes.unfit(tasks([4, 5], [6, 7]), "x")
    assert attributes.unfit(tasks([4, 5], [7, 6]), "x") is None


def test_a_hidden_attribute_is_zero_for_a_whole_task():
    assert attributes.hides_with_zero(tasks([0, 0], [1, 2]), "x")
    assert not attributes.hides_with_zero(tasks([0, 1], [1, 2]), "x")


def test_none_is_the_product_without_attributes():
    rows = pl.DataFrame({"alt": [1, 2, 3], "a": [0, 1, 0], "b": [2.5, 1.5, 0.0]})
    assert attributes.none_product(rows, "alt", ["a", "b"]) == "3"


@pytest.mark.parametrize(
    ("columns", "price"),
    [
        (["opCost", "cost", "unit_price"], "unit_price"),
        (["gcost", "Fare"], "Fare"),
        (["tt", "tc"], "tc"),
        (["x"], None),
    ],
)
def test_the_likeliest_price(columns, price):
    assert names.price_among(columns) == price


def test_labels_that_only_count_are_places():
    assert names.are_places(["Option A", "Option B", "None of these"])
    assert not names.are_places(["heinz32", "hunts32"])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.text(st.characters(codec="utf-8", categories=["L", "P", "S", "Zs"]), min_size=1))
def test_any_label_survives_being_written(label):
    text = "\n".join([*comment(f"{label}\nbroken: true"), f"levels: {flow({label: [label]})}"])
    assert parse_document(text, "draft") == {"levels": {label: [label]}}
