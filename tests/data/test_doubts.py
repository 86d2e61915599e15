"""Data that look like something else are questioned, and the advice, followed to the letter, gives the right fit."""

import re
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import yaml

import cpc
from cpc.model.state.load import read_datasets
from cpc.scaffold import draft_spec
from tests.support import toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

BRANDS, PRICES = ["Arden", "Corfu", "Delos"], [1.25, 1.5, 2.0, 2.75]
OCCASION = ("person", "occasion")
LAST = {"variables": {"last": {"last": "brand"}}, "utility": ["brand", "price", "last"]}


def survey():
    """Return 20 people's 6 tasks of 3 concepts, with each concept's rank."""
    rng = np.random.default_rng(3)
    rows = pl.DataFrame(
        {"person": person, "occasion": task, "product": concept}
        | {"brand": str(rng.choice(BRANDS)), "price": float(rng.choice(PRICES))}
        for person in range(1, 21)
        for task in range(1, 7)
        for concept in (1, 2, 3)
    )
    utility = (pl.col("brand") == "Corfu") - pl.col("price") + pl.Series(rng.gumbel(size=rows.height))
    ranked = rows.with_columns(rank=utility).with_columns(
        pl.col("rank").rank("ordinal", descending=True).over(OCCASION)
    )
    return ranked.with_columns(choice=(pl.col("rank") == 1).cast(int))


def market():
    """Return a shelf of 12 weeks, and the receipts of 15 people who buy 1 to 3 units each week."""
    rng = np.random.default_rng(4)
    shelf = pl.DataFrame(
        {"date": date(2024, 1, 1) + timedelta(7 * week), "product": brand, "price": float(rng.choice(PRICES))}
        for week in range(12)
        for brand in BRANDS
    )
    rows = pl.DataFrame({"person": range(15)}).join(shelf, how="cross")
    rows = rows.with_columns(utility=pl.Series(rng.gumbel(size=rows.height)) - pl.col("price"))
    rows = rows.filter(pl.col("utility") == pl.col("utility").max().over("person", "date")).drop("utility")
    return shelf, rows.with_columns(units=pl.Series(rng.integers(1, 4, rows.height)))


def drawn(values, size):
    return pl.Series(np.random.default_rng(5).choice(values, size))


RANKED = survey()
LONG, UNANSWERED = RANKED.drop("rank"), RANKED.drop("rank", "choice")
PLACE = pl.col("product").filter(pl.col("choice") == 1).first().over(OCCASION)
ANSWERS = LONG.filter(choice=1).select(*OCCASION, choice="product")
WIDE = LONG.pivot("product", index=OCCASION, values=["brand", "price"]).join(ANSWERS, OCCASION, maintain_order="left")
AS_WIDE = {
    "layout": "wide",
    "products": [1, 2, 3],
    "varying": {name: name + "_{product}" for name in ("brand", "price")},
}
DESIGN = UNANSWERED.rename({"person": "version", "occasion": "task", "product": "concept"})
AS_DESIGN = {"layout": "design", "design": DESIGN, "answers": "Q{task}"}
SKIPPED = (pl.col("person") + pl.col("occasion")) % 7 == 0
SHELF, RECEIPTS = market()
AS_RECEIPTS = {"layout": "scanner", "shelf": "infer", "top": {"utility": ["product", "price"]}}
PACK = pl.col("product").replace_strict(dict(zip(BRANDS, (1, 2, 6), strict=True)))
CODED = LONG.with_columns(
    pl.col("brand").replace_strict(BRANDS, [1, 2, 3]),
    pl.col("price").replace_strict(PRICES, [1, 2, 3, 4], return_dtype=int),
)


def by_respondent(answers):
    columns = answers.pivot("occasion", index="person", values="choice")
    return columns.rename({str(task): f"Q{task}" for task in range(1, 7)}).with_columns(version="person")


def merged(keys, more):
    both = {key: merged(keys[key], value) for key, value in more.items() if isinstance(keys.get(key), dict)}
    return keys | more | both


def advised(message, after):
    """Return the keys that a message gives first after these words."""
    return yaml.safe_load(re.search(rf"(?<=\s){after}\b.*?`(\w+: [^`]+)`", message)[1])


class Study:
    """One dataset, whose keys that hold a table are written to files."""

    def __init__(self, folder, keys):
        self.folder, self.keys = folder, keys

    def plus(self, keys):
        return Study(self.folder, merged(self.keys, keys))

    def spec(self):
        tables = {key: value for key, value in self.keys.items() if isinstance(value, pl.DataFrame)}
        dataset = {"layout": "long"} | self.keys | {key: f"{key}.csv" for key in tables}
        document = {"utility": ["brand", "price"]} | dataset.pop("top", {}) | {"datasets": {"own": dataset}}
        return toy.Project(self.folder, tables).write().spec(document=document)

    def warnings(self):
        return read_datasets(self.spec())["own"].warnings

    def warning(self):
        (only,) = self.warnings()
        return only

    def refusal(self):
        return refusal(self.warnings)

    def fits_as(self, other):
        own, right = cpc.estimate(self.spec()), cpc.estimate(other.spec())
        assert own.log_likelihood == pytest.approx(right.log_likelihood, abs=1e-6)
        assert own.estimates["price"] == pytest.approx(right.estimates["price"], abs=1e-4)
        return not self.warnings()


@pytest.fixture
def study(tmp_path):
    return lambda choices, **keys: Study(tmp_path, {"choices": choices} | keys)


TIDY = {
    "long": (LONG, {}),
    "units of the chosen": (LONG.with_columns(units=pl.col("choice") * drawn([1, 2, 3], 360)), {}),
    "units alone": (UNANSWERED.with_columns(units=LONG["choice"] * drawn([1, 2, 3], 360)), {}),
    "a market's sales": (UNANSWERED.with_columns(units=drawn(range(20, 90), 360)), {}),
    "shares": (UNANSWERED.with_columns(units=RANKED["rank"] / 6), {}),
    "survey weights": (LONG.with_columns(weight=0.5 + pl.col("person") / 20), {}),
    "availability": (LONG.with_columns(available=RANKED["rank"] < 3), {}),
    "weeks": (LONG.with_columns(time=pl.col("occasion") // 2), {"top": LAST}),
    "seconds that change nothing": (LONG.with_columns(time=pl.col("occasion") * 5 % 7), {}),
    "changes of train": (LONG.with_columns(changes=drawn([1, 2, 3], 360)), {"top": {"utility": ["changes", "price"]}}),
    "a count from 0": (LONG.with_columns(extras=drawn([0, 1, 2], 360)), {"top": {"utility": ["extras", "price"]}}),
    "wide": (WIDE.with_columns(units=drawn([1, 2, 3], 120)), AS_WIDE),
    "design": (by_respondent(ANSWERS), AS_DESIGN),
    "receipts": (RECEIPTS, AS_RECEIPTS),
    "a shelf": (RECEIPTS, AS_RECEIPTS | {"shelf": SHELF}),
    "one choice each": (LONG.with_columns(occasion=pl.col("person") * 10 + pl.col("occasion")).drop("person"), {}),
}


@pytest.mark.parametrize("name", TIDY)
def test_tidy_data_are_not_questioned(name, study):
    assert study(TIDY[name][0], **TIDY[name][1]).warnings() == []


SECONDS = pl.col("occasion") * 5 % 7
BY_NAME = {
    "long pack size": ("Units", drawn([4, 6, 12], 360), LONG, {}),
    "wide pack size": ("Units", drawn([4, 6, 12], 120), WIDE, AS_WIDE),
    "a household's units": ("units", pl.col("person") % 3 + 1, WIDE, AS_WIDE),
    "pack size on receipts": ("units", PACK, RECEIPTS.drop("units"), AS_RECEIPTS),
    "pack weight on receipts": ("Weight", PACK / 3, RECEIPTS, AS_RECEIPTS),
    "body weight": ("weight", 60 + pl.col("person"), LONG, {"top": {"estimation": {"errors": "robust"}}}),
    "luggage": ("weight", drawn([0.5, 1, 1.5], 120), WIDE, AS_WIDE),
    "seconds to answer": ("Time", SECONDS, LONG, {"top": LAST}),
    "seconds, in a wide file": ("time", SECONDS, WIDE, AS_WIDE | {"top": LAST}),
    "hour of purchase": ("time", drawn(range(8, 20), 180), RECEIPTS, AS_RECEIPTS),
    "store brand": ("store", (pl.col("product") == "Arden").cast(int), RECEIPTS, AS_RECEIPTS),
    "a grade": ("choice", RANKED["rank"] < 3, UNANSWERED.with_columns(n=drawn(range(20, 90), 360)),
                {"columns": {"units": "n"}}),
}  # fmt: skip


@pytest.mark.parametrize("case", BY_NAME)
def test_a_role_taken_by_name_is_questioned(case, study):
    name, values, choices, keys = BY_NAME[case]
    own = study(choices.with_columns(**{name: values}), **keys)
    warning = own.warning()
    assert mentions(warning, f"'{name}' in choices.csv", f"role `{name.lower()}`")
    assert own.plus(advised(warning, "something else")).fits_as(study(choices, **keys))
    assert own.plus(advised(warning, "is meant")).warnings() == []


def test_a_weight_in_the_people_file_is_questioned(study):
    people = pl.DataFrame({"person": range(1, 21), "Weight": range(60, 80)})
    assert mentions(study(LONG, people=people).warning(), "'Weight' in people.csv", "69.5", "weight: false")


def test_a_count_called_person_is_questioned(study):
    rows = LONG.with_columns(respondent="person", occasion=pl.col("person") * 10 + pl.col("occasion"))
    own = study(rows.with_columns(pl.col("person") % 4), top={"random": ["price"]})
    assert mentions(own.warning(), "`person`", "4 values", "'respondent' has 20")


def test_a_purpose_called_occasion_is_questioned(study):
    receipts = RECEIPTS.drop("date", "price")
    keys = AS_RECEIPTS | {"shelf": SHELF.drop("date").unique("product", keep="first"), "top": {"utility": ["price"]}}
    own = study(receipts.with_columns(occasion=drawn(["party", "lunch"], 180)), **keys)
    assert own.plus(advised(own.warning(), "something else")).fits_as(study(receipts, **keys))


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"top": {"random": ["price"]}}, "`random`"),
        ({"top": {"segments": 2}}, "`segments`"),
        ({"top": LAST}, "'last'"),
        ({"top": LAST | {"variables": {"last": {"loyalty": "brand"}}}}, "'last'"),
        ({"top": {"estimation": {"errors": "robust"}}}, "robust errors"),
        ({"holdout": 0.2}, "`holdout`"),
    ],
)
@pytest.mark.parametrize(("choices", "layout"), [(LONG, {}), (WIDE, AS_WIDE)], ids=["long", "wide"])
def test_a_model_of_people_asks_who_they_are(keys, named, choices, layout, study):
    rows = choices.with_columns(occasion=pl.col("person") * 10 + pl.col("occasion")).rename({"person": "respID"})
    own = study(rows, **keys, **layout)
    warning = own.warning()
    assert named in warning
    assert read_datasets(own.plus(advised(warning, "who chose")).spec())["own"].people.height == 20
    assert own.plus(advised(warning, "chose once")).warnings() == []


@pytest.mark.parametrize(
    "keys",
    [
        {"columns": {"price": "Line total", "units": "qty"}},
        {"columns": {"units": "qty"}, "infer": {"columns": {"price": '"Line total"'}}},
        {"columns": {"price": "Line total"}},
    ],
    ids=["mapped", "inferred", "without units"],
)
def test_a_line_total_is_not_a_price(keys, study):
    receipts = RECEIPTS.rename({"units": "qty"})
    totals = receipts.with_columns((pl.col("price") * pl.col("qty")).alias("Line total")).drop("price")
    own = study(totals, **AS_RECEIPTS, **keys)
    warning = own.warning()
    right = study(receipts, **AS_RECEIPTS, columns={"units": keys["columns"].get("units", False)})
    assert own.plus(advised(warning, "total of a line")).fits_as(right)
    assert own.plus(advised(warning, "a unit's price")).warnings() == []


def test_a_return_does_not_raise_the_price_made_from_a_total(study):
    returned = RECEIPTS.filter(pl.col("units") > 1).with_columns(units=pl.lit(-1, pl.Int64))
    lines = pl.concat([RECEIPTS, returned]).with_columns(total=pl.col("price") * pl.col("units"), occasion="date")
    right = study(lines, **AS_RECEIPTS, rules={"returns": "net"})
    assert right.plus({"infer": {"columns": {"price": "total / units"}}}).fits_as(right)


def test_totals_are_questioned_wherever_they_are_read(study):
    total = pl.col("price") * pl.col("units").clip(1)
    long = LONG.with_columns(units=pl.col("choice") * drawn([1, 2, 3], 360)).with_columns(total)
    assert "divide it by 'units'" in study(long).warning()
    shelf = SHELF.with_columns(quantity=drawn(range(5, 90), 36)).with_columns(pl.col("price") * pl.col("quantity"))
    assert "divide it by 'quantity'" in study(RECEIPTS, **AS_RECEIPTS | {"shelf": shelf}).warning()
    own = study(RECEIPTS.with_columns(total), **AS_RECEIPTS | {"shelf": SHELF})
    assert own.warnings() == []  # The fit reads only the shelf's prices.
    usage = {"usage": {}, "periods": {"estimation": ["2024-02-01", "2024-04-01"]}}
    mended = own.plus(usage).plus(advised(own.plus(usage).warning(), "total of a line"))
    right = study(RECEIPTS, **AS_RECEIPTS | {"shelf": SHELF}, **usage)
    spent, due = (read_datasets(one.spec())["own"].people["spend"].to_list() for one in (mended, right))
    assert spent == pytest.approx(due)


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_level_codes_are_not_amounts(layout, study):
    wide = CODED.pivot("product", index=OCCASION, values=["brand", "price"]).join(ANSWERS, OCCASION)
    own = study(CODED) if layout == "long" else study(wide, **AS_WIDE)
    message = own.refusal()
    assert mentions(message, "'brand' holds the codes 1 to 3", "'price' holds the codes 1 to 4", "`levels: {")
    assert own.plus({"levels": {"brand": BRANDS, "price": PRICES}}).fits_as(study(LONG))
    assert "'price' holds the codes" in own.plus({"top": advised(message, "as levels")}).warning()
    assert own.plus(advised(message, "true amounts")).warnings() == []


def test_codes_that_could_be_amounts_get_a_warning(study):
    own = study(LONG.with_columns(size=drawn([1, 2, 3], 360)), top={"utility": ["size", "price"]})
    assert own.plus(advised(own.warning(), "true amounts")).warnings() == []
    two = CODED.with_columns(pl.col("price").clip(1, 2))
    assert "'price' holds the codes 1 to 2" in study(two, levels={"brand": BRANDS}).warning()
    through = {"variables": {"net": "price - 1"}, "utility": ["net"]}
    assert "'Cost' holds" in study(CODED.rename({"price": "Cost"}), columns={"price": "Cost"}, top=through).warning()


@pytest.mark.parametrize("points", [(60, 30, 10), (7, 3, 0), (1, 1, 0)])
def test_an_allocation_is_not_so_many_choices(points, study):
    chips = UNANSWERED.with_columns(chips=RANKED["rank"].replace_strict([1, 2, 3], points))
    own = study(chips, columns={"units": "chips"})
    warning = own.warning()
    assert f"'chips' sums to {sum(points)}" in warning
    assert own.plus(advised(warning, "points or shares")).fits_as(
        own.plus({"choices": chips.with_columns(pl.col("chips") / sum(points))})
    )
    assert own.plus({"choices": chips.with_columns(pl.col("chips") / sum(points))}).warnings() == []
    assert own.plus(advised(warning, "separate purchases")).warnings() == []
    robust = own.plus({"top": {"estimation": {"errors": "robust"}}})
    assert robust.warnings() == []
    assert "robust" not in robust.plus({"top": {"segments": 2}}).warning()


@pytest.mark.parametrize("others", [0, None, PLACE], ids=["zeros", "gaps", "repeated"])
def test_the_place_of_the_chosen_product_is_not_units(others, study):
    rows = LONG.with_columns(y=pl.when(pl.col("product") == 1).then(PLACE).otherwise(others)).drop("choice")
    rows = rows.with_columns(product="concept " + pl.col("product").cast(str))
    assert study(rows, columns={"choice": "y"}).fits_as(study(LONG))
    assert "place of the chosen product" in study(rows.fill_null(0), columns={"units": "y"}).warning()


@pytest.mark.parametrize("role", ["choice", "units"])
def test_ranks_under_another_name_are_asked_about(role, study):
    rows = RANKED.drop("choice").rename({"rank": "y"})
    own = study(rows, columns={role: "y"})
    advice = advised(own.refusal() if role == "choice" else own.warning(), "1 is the best")
    assert advice == {"columns": {"rank": "y"}}


@pytest.mark.parametrize("codes", [(1, 2), (2, 1), (1, -1)])
def test_a_choice_in_other_codes_is_recoded(codes, study):
    own = study(LONG.with_columns(pl.col("choice").replace_strict([1, 0], codes)))
    assert own.plus(advised(own.refusal(), "marks the chosen row")).fits_as(study(LONG))


def test_ranks_on_receipts_are_not_taken_for_points(study):
    ranks = RANKED.drop("choice").rename({"occasion": "time"}).with_columns(occasion="time")
    assert "looks like ranks" in study(ranks, **AS_RECEIPTS, columns={"units": "rank"}).warning()


def test_answers_on_every_row_are_questioned(study):
    ratings = study(UNANSWERED.with_columns(stars=drawn(range(1, 8), 360)), columns={"units": "stars"})
    assert "rating" in ratings.warning()
    sizes = study(LONG.rename({"choice": "picked"}).with_columns(units=drawn([6, 12, 24], 360)))
    assert (
        sizes.plus(advised(sizes.warning(), "pack size")).plus({"columns": {"choice": "picked"}}).fits_as(study(LONG))
    )
    offers = pl.DataFrame({"person": range(3)}).join(SHELF, how="cross").with_columns(occasion="date")
    assert "`layout: long`" in study(offers, **AS_RECEIPTS).warning()


def test_skipped_tasks_are_left_out_or_none_as_the_user_says(study):
    def coded(rows, answer):
        return rows.with_columns(choice=pl.when(SKIPPED).then(answer).otherwise("choice"))

    answered = study(LONG.filter(~SKIPPED))
    none = study(coded(LONG, 0), outside=True)
    design = study(by_respondent(coded(ANSWERS, -99)), **AS_DESIGN)
    wide = study(coded(WIDE, -99), **AS_WIDE)
    named = study(coded(LONG.with_columns(choice=PLACE), -99.0))
    assert design.plus(advised(design.refusal(), "not answered")).fits_as(answered)
    assert wide.plus(advised(wide.refusal(), "not answered")).fits_as(answered)
    assert named.plus(advised(named.refusal(), "not answered")).fits_as(answered)
    assert wide.plus(advised(wide.refusal(), "'none of these") | {"confirmed": "none"}).fits_as(none)
    design = design.plus(advised(design.refusal(), "'none of these"))
    assert "skipped: [-99]" in design.warning()
    assert design.plus(advised(design.warning(), "does mean none")).fits_as(none)


def test_a_code_that_is_also_an_id_is_not_called_missing(study):
    answers = by_respondent(ANSWERS.with_columns(choice=pl.when(SKIPPED).then(9).otherwise("choice")))
    own = study(answers, **AS_DESIGN)
    assert own.plus(advised(own.refusal(), "not answered")).fits_as(study(LONG.filter(~SKIPPED)))


def test_leaving_out_skipped_rows_keeps_those_that_chose_none(study):
    none = pl.col("occasion") == 2
    wide = WIDE.with_columns(choice=pl.when(SKIPPED).then(-99).when(~none).then("choice"))
    own = study(wide, **AS_WIDE, outside=True)
    right = study(LONG.filter(~SKIPPED).with_columns(pl.col("choice") * ~none), outside=True)
    assert own.plus(advised(own.refusal(), "not answered")).fits_as(right)


def test_none_cannot_be_a_concept(study):
    own = study(by_respondent(ANSWERS), **AS_DESIGN, none=2)
    assert mentions(own.refusal(), "2 is also a concept", "brand, price")
    blank = DESIGN.with_columns(pl.when(pl.col("concept") != 2).then(pl.col("brand", "price")))
    assert own.plus({"design": blank}).warnings() == []
    long = study(LONG, outside=2)
    assert own.plus(advised(own.refusal(), "does stand")).fits_as(long.plus(advised(long.warning(), "does stand")))


def test_a_time_of_day_gives_way_to_the_date(study):
    own = study(RECEIPTS.with_columns(time=pl.lit("11:58")), **AS_RECEIPTS)
    assert own.plus(advised(own.refusal(), "not meant")).fits_as(study(RECEIPTS, **AS_RECEIPTS))


@pytest.mark.parametrize("layout", ["long", "scanner"])
def test_an_attribute_called_available_can_be_turned_off(layout, study):
    right = study(LONG) if layout == "long" else study(RECEIPTS, **AS_RECEIPTS | {"shelf": SHELF})
    kind = "choices" if layout == "long" else "shelf"
    own = right.plus({kind: right.keys[kind].with_columns(available=pl.col("price") > 1.4)})
    assert own.plus(advised(own.refusal(), "on offer")).fits_as(right)


def test_confirmed_names_a_column(study):
    assert "Did you mean 'price'?" in study(LONG, confirmed=["prize"]).refusal()


def drafted(table, folder):
    table.write_csv(folder / "export.csv")
    (path,) = draft_spec(folder / "export.csv", folder)
    return path


def test_a_draft_leaves_a_pack_size_alone(tmp_path):
    spec = cpc.load_spec(drafted(LONG.with_columns(Units=drawn([4, 6, 12], 360)), tmp_path))
    assert read_datasets(spec)["data"].purchases["#units"].sum() == 120


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (CODED, "'price' holds the codes 1 to 4"),
        (RECEIPTS.with_columns(pl.col("price") * pl.col("units")), "total of a line"),
        (RECEIPTS.drop("units").with_columns(qty=PACK), "pack size"),
        (RANKED.drop("choice").rename({"rank": "response"}), "looks like ranks"),
        (LONG, None),
    ],
)
def test_a_draft_says_what_is_doubtful(table, words, tmp_path):
    text = drafted(table, tmp_path).read_text().replace("\n#   ", " ")
    assert words in text if words else "To settle" not in text
    assert cpc.load_spec(tmp_path / "config.yaml").utility
