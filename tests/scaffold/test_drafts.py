"""A draft of any export fits as the spec written by hand does, and nonsense gets no draft."""

import re

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.cli.terminal import Terminal
from cpc.scaffold.draft import write_draft
from tests.support import surveys, toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

ROWS = surveys.simulated(people=40, tasks=6)
LONG = surveys.shown(ROWS, "choice")
WIDE = surveys.as_wide(LONG.with_columns(choice=surveys.named("choice")))
MODES = {"1": "train", "2": "car", "3": "bus", "4": "air"}
ANSWERS = {
    "choice": (["choice"], {"choice": "choice"}, {}),
    "rank": (["rank"], {"rank": "rank"}, {}),
    "worst": (["choice", "worst"], {"choice": "choice", "worst": "worst"}, {}),
    "chips": (["chips"], {"units": "chips"}, {"task_weight": 1}),
    "buy": (["choice"], {"choice": "choice", "buy": "buy"}, {}),
}


@pytest.fixture
def draft(tmp_path):
    def of(*tables, ask=None):
        paths = [tmp_path / f"file{k}.csv" for k in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.write_csv(path)
        return write_draft(paths, tmp_path / "out", ask)

    return of


def by_hand(kind="choice"):
    by_product, roles, keys = ANSWERS[kind]
    dataset = surveys.in_layout("long", ROWS, by_product, **roles) | keys
    fit = cpc.estimate(surveys.spec_of(dataset, surveys.WITH_NONE if kind == "buy" else surveys.TRUTH))
    return pytest.approx(fit.log_likelihood, abs=1e-4)


def fitted(found):
    return cpc.estimate(found.files[0]).log_likelihood


@pytest.mark.parametrize("layout", surveys.LAYOUTS)
@pytest.mark.parametrize("kind", ANSWERS)
def test_every_kind_of_answer_in_every_layout(draft, layout, kind):
    by_product, roles, _ = ANSWERS[kind]
    keys = surveys.in_layout(layout, ROWS, by_product, **roles)
    found = draft(*(keys[name] for name in ("choices", "design") if name in keys))
    assert fitted(found) == by_hand(kind)
    assert (found.trial.proposal.price, found.others) == ("price", [])


@pytest.mark.parametrize("table", [LONG, LONG.reverse()], ids=["in order", "reversed"])
def test_names_are_only_a_hint(draft, table):
    found = draft(table.rename(dict(zip(table.columns, "abcdefg", strict=True))))
    assert fitted(found) == by_hand()
    assert found.trial.proposal.columns["person"] == "a"


def test_a_task_number_and_a_copy_of_the_chosen_price_are_left_alone(draft):
    paid = pl.concat_list(pl.selectors.starts_with("price_")).list.get(pl.col("choice") - 1)
    table = WIDE.with_columns(price=paid, choice=pl.format("choice{}", "choice")).rename({"occasion": "choiceid"})
    assert fitted(draft(table)) == by_hand()


def test_a_column_that_gives_the_answer_away_is_no_term(draft):
    found = draft(LONG.with_columns(spent=pl.col("choice") * pl.col("price")).with_row_index("row"))
    assert fitted(found) == by_hand()
    assert found.trial.proposal.left_out.keys() == {"spent", "row"}


def test_the_fit_finds_which_code_is_which_product(draft):
    table = WIDE.rename(lambda name: re.sub(r"\d", lambda code: MODES[code[0]], name))
    found = draft(table.select(sorted(table.columns)))
    assert found.trial.proposal.keys["products"] == MODES
    assert mentions(found.doubts, "1 is train, 2 is car")


@pytest.mark.parametrize("codes", [[0, 1, 2, 3], ["A", "B", "C", "D"]])
@pytest.mark.parametrize("layout", ["wide", "design"])
def test_answers_may_count_the_products_in_another_way(draft, layout, codes):
    answer = surveys.named("choice").replace_strict(surveys.CONCEPTS, codes)
    keys = surveys.in_layout(layout, ROWS.with_columns(choice=answer), choice="choice")
    assert fitted(draft(*(keys[name] for name in ("choices", "design") if name in keys))) == by_hand()


def test_a_price_that_is_left_out_is_a_warning(draft):
    price = pl.when(pl.col("person") == 4).then(-99).otherwise("price")
    assert mentions(draft(LONG.with_columns(price=price)).doubts, "has no price")


def test_availability_and_missing_codes(draft):
    offers = {f"av_{k}": ((pl.col("choice") == k) | (pl.col("person") % 4 != k)).cast(int) for k in surveys.CONCEPTS}
    price = pl.when(pl.col("person") == 4).then(-99).otherwise("price_1")
    found = draft(WIDE.with_columns(**offers, price_1=price)).trial
    assert (found.proposal.columns["available"], found.fit.summary.n_choices) == ("av", 234)


def test_maxdiff_sets(draft):
    rng = np.random.default_rng(1)
    sets = [rng.permutation(6)[:3] + 1 for _ in range(8)]
    design = pl.DataFrame({"Set": k + 1} | {f"Item{j + 1}": own[j] for j in range(3)} for k, own in enumerate(sets))
    orders = [[own[np.argsort(own / 2 + rng.gumbel(size=3))] for own in sets] for _ in range(60)]
    answers = pl.DataFrame(
        {"id": n} | {f"MD_{k + 1}_{end}": own[j] for k, own in enumerate(mine) for end, j in (("b", -1), ("w", 0))}
        for n, mine in enumerate(orders)
    )
    proposal = draft(design, answers).trial.proposal
    assert (proposal.columns["choice"], proposal.columns["worst"]) == ("MD_{task}_b", "MD_{task}_w")


def test_receipts_with_their_shelf_and_products(draft):
    tables = toy.tables()
    found = draft(tables["products"], tables["shelf"].rename({"product": "SKU"}), tables["purchases"]).trial
    assert {key: own.path.stem for key, own in found.proposal.files.items()} == {
        "choices": "file2",
        "shelf": "file1",
        "products": "file0",
    }
    assert found.fit.estimates["price"] < 0


def test_a_product_that_never_has_a_price_on_the_receipts_is_the_outside_good(draft):
    tables = toy.tables()
    found = draft(tables["purchases"].join(tables["shelf"], ["store", "week", "product"], "left")).trial
    assert (found.proposal.keys["shelf"], found.proposal.keys["outside"]) == ("infer", "other")


def test_files_with_the_same_columns_are_one_table(draft):
    assert fitted(draft(LONG.head(480), LONG.tail(480))) == by_hand()


def with_two_answers():
    """The concept that got the most chips is a second column that marks one row in each task."""
    chips = pl.col("chips").rank("ordinal")
    return surveys.shown(ROWS.with_columns(picked=(chips == chips.max()).over(surveys.TASK)), "choice", "picked")


def test_a_second_reading_is_a_comment(draft):
    text = draft(with_two_answers()).files[0].read_text()
    assert {*re.findall(r"(?m)^#? +choice: (\w+)", text)} == {"choice", "picked"}
    assert text.count("# Another reading") == 1


def test_the_reading_that_is_asked_for_is_written(draft):
    found = draft(with_two_answers(), ask=lambda readings: len(readings) - 1)
    assert cpc.load_spec(found.files[0]).datasets["data"].columns["choice"] == found.trial.proposal.answer
    assert len(found.others) == 1
    assert found.trial.proposal.answer not in found.others[0]


def test_the_terminal_asks_until_it_gets_a_number(monkeypatch):
    typed = iter(["7", "2"])
    monkeypatch.setattr("builtins.input", lambda *_: next(typed))
    assert Terminal(as_json=False).choose(["one", "another"]) == 1


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (LONG.drop("choice"), "add the file of answers"),
        (WIDE.drop("choice").with_columns(region=np.random.default_rng(1).integers(1, 5, 240)), "better than chance"),
    ],
)
def test_nonsense_gets_no_draft(draft, tmp_path, table, words):
    assert words in refusal(draft, table)
    assert not (tmp_path / "out").exists()


def test_the_last_section_leads_to_a_price(draft, cli):
    (path,) = draft(LONG).files
    spec, _, questions = path.read_text().partition("# markets:")
    path.write_text(spec + "markets:" + questions.replace("\n# ", "\n").replace("UNIT_COST", "0.5"))
    cli("estimate", path)
    assert cli("optimize-price", path, "--json")["profit"] > 0


@pytest.mark.parametrize("words", ["out --from a.csv b.csv", "--from a.csv b.csv out", "--from=a.csv out --from b.csv"])
def test_the_command_takes_several_files(cli, tmp_path, words):
    keys = surveys.in_layout("design", ROWS, ["choice"], choice="choice")
    keys["design"].write_csv(tmp_path / "a.csv")
    keys["choices"].write_csv(tmp_path / "b.csv")
    found = cli("init", *words.split(), "--json")
    assert (found["files"], found["layout"]) == (["out/config.yaml"], "design")


def test_a_missing_second_file_is_not_taken_for_the_folder(cli, tmp_path):
    LONG.write_csv(tmp_path / "a.csv")
    assert "b.csv" in cli("init", "--from", "a.csv", "b.csv", code=2).stderr
    assert not (tmp_path / "b.csv").exists()


def test_the_row_numbers_of_a_file_that_was_sorted_again_are_no_term(draft):
    found = draft(LONG.with_row_index("rownames").sample(fraction=1, shuffle=True, seed=1))
    assert found.trial.proposal.left_out.keys() == {"rownames"}


def test_a_rare_task_without_a_mark_was_skipped(draft):
    found = draft(LONG.with_columns(pl.col("choice") * (pl.int_range(pl.len()) > 3)))
    assert (found.trial.fit.summary.n_choices, found.trial.proposal.has_none) == (239, False)
    assert mentions(found.doubts, "taken as skipped")


def test_a_flag_on_the_cheapest_product_is_not_the_answer(draft):
    cheapest = pl.col("price").rank("ordinal").over(surveys.TASK) == 1
    found = draft(LONG.rename({"choice": "q7"}).with_columns(best_price=cheapest.cast(int))).trial
    assert (found.proposal.answer, found.log_likelihood) == ("q7", by_hand())


def test_a_near_copy_of_the_answer_is_questioned(draft):
    basket = pl.when(pl.col("person") > 4).then("choice").otherwise(pl.col("product") == 1)
    assert mentions(draft(LONG.with_columns(basket=basket)).doubts, "'basket' singles out the chosen product")


def test_an_attribute_that_one_product_has_is_a_term(draft):
    changes = np.random.default_rng(1).integers(0, 3, WIDE.height)
    table = WIDE.rename(lambda name: re.sub(r"\d", lambda code: MODES[code[0]], name))
    table = table.with_columns(pl.col("choice").cast(str).replace(MODES), changes_train=changes)
    parked = pl.when(pl.col("choice") == "car").then(pl.col("person") % 2).otherwise(-1)
    found = draft(table.with_columns(parked_car=parked)).trial
    assert found.proposal.keys["varying"]["changes_train"] == {"train": "changes_train"}
    assert "changes_train" in found.fit.estimates
    assert found.proposal.left_out.keys() == {"parked_car"}


@pytest.mark.parametrize(("rows", "choices"), [(720, 180), (24, 240)], ids=["enough", "too few"])
def test_a_large_file_is_tried_on_some_people(draft, monkeypatch, rows, choices):
    monkeypatch.setattr("cpc.scaffold.trial._LARGE", 900)
    monkeypatch.setattr("cpc.scaffold.trial._SAMPLED", rows)
    found = draft(LONG)
    assert found.trial.fit.summary.n_choices == choices
    assert ("75% of the people" in found.described()) == (choices < 240)
    assert cpc.load_spec(found.files[0]).datasets["data"].holdout is None


@pytest.mark.parametrize("lacking", [["occasion"], ["person", "occasion", "product"]])
def test_tasks_that_no_column_numbers_are_runs_of_rows(draft, lacking):
    found = draft(LONG.drop(lacking)).trial
    assert found.log_likelihood == by_hand()
    assert found.fit.summary.n_people == (240 if "person" in lacking else 40)
