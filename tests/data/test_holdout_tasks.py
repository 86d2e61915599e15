"""Single tasks that are kept out of the fit, and forecast from each person's other answers."""

import polars as pl
import pytest

import cpc
from tests.support import surveys
from tests.support.messages import mentions, refusal
from tests.support.surveys import LAYOUTS, TRUTH, evaluated, in_layout, plain_choices, spec_of

ROWS = surveys.simulated(spread=2.0)
HELD = pl.col("occasion") == 2


def survey(layout="long", **keys):
    return in_layout(layout, ROWS, ["choice"], choice="choice") | keys


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_task_is_scored_and_not_fitted(layout):
    fit = evaluated(survey(layout, holdout="occasion = 2"))
    assert fit.log_likelihood == pytest.approx(plain_choices(ROWS.filter(~HELD)))
    assert mentions(fit.summary.notes, "keeps 12 tasks out of the fit")
    (cell,) = cpc.validate(fit, holdout=True).cells.to_dicts()
    assert (cell["people"], cell["period"], cell["n_choices"]) == ("estimation", "holdout", 12)
    assert cell["log_likelihood"] == pytest.approx(plain_choices(ROWS.filter(HELD)))


def test_it_is_forecast_from_the_persons_other_answers():
    """As a later period is, whose posterior is checked elsewhere."""
    timed = survey(periods={"estimation": [0, 0], "later": [1, 1]})
    timed["choices"] = timed["choices"].with_columns(time=HELD.cast(int))
    fits = [
        evaluated(own, TRUTH | {"sd(size[large])": 2.0}, random=["size"])
        for own in (survey(holdout="occasion = 2"), timed)
    ]
    own, right = (cpc.predict(fit, holdout=True).predictions["probability"].to_numpy() for fit in fits)
    blind = cpc.predict(fits[0], holdout=True, tastes="population").predictions["probability"].to_numpy()
    assert own == pytest.approx(right, abs=5e-3)
    assert abs(own - blind).max() > 0.1


def test_people_and_tasks_may_be_held_out_together():
    fit = evaluated(survey(holdout="occasion = 2 OR person > 9"))
    cells = cpc.validate(fit).cells.select("people", "period", "n_choices").rows()
    assert cells == [("estimation", "estimation", 27), ("estimation", "holdout", 9), ("holdout", "estimation", 12)]


def test_a_condition_must_take_whole_tasks():
    assert "only some products of person 1" in refusal(evaluated, survey(holdout="price > 2"))


def test_receipts_are_pointed_to_periods(untouched):
    assert "use `periods`" in refusal(cpc.estimate, untouched.spec("datasets.shop.holdout=week = 3"))


@pytest.mark.slow
def test_every_command_takes_held_out_tasks(cli, tmp_path):
    surveys.shown(ROWS, "choice").write_csv(tmp_path / "rows.csv")
    spec = spec_of({"layout": "long", "choices": "rows.csv", "holdout": "occasion = 2"})
    spec["variables"], spec["utility"] = {"loyal": {"loyalty": "brand", "smoothing": 0.5}}, [*spec["utility"], "loyal"]
    surveys.write(tmp_path, spec | {"scenarios": {"dear": {"period": "holdout", "set": [{"price": "price * 1.1"}]}}})
    assert cli("estimate", "--json")["n_choices"] == 36
    for command in ("check", "predict --scenario dear", "elasticities", "simulate", "report"):
        cli(*command.split())
    assert "in tasks that were held out" in next(tmp_path.rglob("report.html")).read_text()
