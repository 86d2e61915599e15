"""Real rankings, and real exports as their owners saved them, against independent fits."""

import json

import polars as pl
import pytest

import cpc

pytestmark = pytest.mark.slow
RANK = pl.col("rank")


@pytest.mark.parametrize(
    ("model", "rank"),
    [
        ("ranked", RANK),
        ("top_three", pl.when(RANK <= 3).then(RANK)),
        ("first_choice", pl.when(RANK == 1).then(RANK)),
        ("best_then_worst", pl.when(RANK.is_in([1, 6])).then(RANK)),
    ],
)
@pytest.mark.parametrize(("errors", "theirs"), [("hessian", "se_hessian"), ("robust", "se_cluster")])
def test_ranked_gaming_platforms(shared, model, rank, errors, theirs):
    folder = shared / "data" / "game_ranks"
    right = json.loads((folder / "reference.json").read_text())["models"][model]
    columns = {"person": "id", "product": "platform", "rank": "rank"}
    ranks = {"layout": "long", "choices": pl.read_csv(folder / "game.csv").with_columns(rank), "columns": columns}
    spec = {"datasets": {"ranks": ranks}, "utility": ["product", "own"], "base": {"product": "PC"}}
    fit = cpc.estimate(spec | {"estimation": {"errors": errors}})
    assert fit.log_likelihood == pytest.approx(right["loglik"], abs=1e-5)
    for name, own in fit.summary.parameters.items():
        key = name.replace("product[", "asc_").rstrip("]")
        assert (own.estimate, own.std_error) == pytest.approx((right["coef"][key], right[theirs][key]), abs=1e-4)


CAMERA = ["brand", "pixels", "zoom", "video", "swivel", "wifi", "price_lin"]
CARS = "hev phev10 phev20 phev40 bev75 bev100 bev150 phevFastcharge bevFastcharge price opCost accelTime"
CARS += " american japanese chinese skorean"
FLIGHT = ["Fare", "Legroom", "TripTimeHours"]
MODES = {
    "cost": {"pt": "MarginalCostPT", "car": "CostCarCHF"},
    "duration": {"pt": "TimePT", "car": "TimeCar"},
    "distance": {"slow": "distance_km"},
}
EXPORTS = {
    "CameraFullData.csv": (
        {"layout": "design", "design": "CameraDesign.csv", "answers": "Task{task}", "none": 5}
        | {"columns": {"person": "xsurvnum", "occasion": "scenario"}},
        {"utility": ["inside", *CAMERA], "base": dict.fromkeys(CAMERA, 1)},
        -11257.543,
    ),
    "cars_us.csv": (
        {"layout": "long", "columns": {"person": "id", "occasion": "obsnum"}},
        {"utility": CARS.split()},
        -4616.952,
    ),
    "airline.dat": (
        {"layout": "wide", "products": [1, 2, 3], "columns": {"choice": "BestAlternative_{product}"}}
        | {"varying": {name: name + "_{product}" for name in FLIGHT}},
        {"utility": ["product", *FLIGHT]},
        -2386.418,
    ),
    "optima.dat": (
        {"layout": "wide", "products": {0: "pt", 1: "car", 2: "slow"}, "skipped": -1, "varying": MODES}
        | {"columns": {"weight": False}},
        {"utility": ["product", *MODES]},
        -1310.070,
    ),
}


@pytest.mark.parametrize("file", EXPORTS)
def test_exports_as_their_owners_saved_them(shared, file, monkeypatch):
    monkeypatch.chdir(shared / "data" / "exports")
    dataset, model, right = EXPORTS[file]
    fit = cpc.estimate({"datasets": {"own": dataset | {"choices": file}}} | model)
    assert fit.log_likelihood == pytest.approx(right, abs=1e-3)
