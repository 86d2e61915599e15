"""What `same_people` gains in forecasting the respondents' own purchases after a launch.

Usage: python -m benchmarks.same_people
"""

from unittest.mock import patch

import numpy as np
import polars as pl
import yaml

import cpc
from cpc.examples import launch, truth
from cpc.examples.example import config_of

SEEDS = (1, 2, 3)
FIGURES = ("log_likelihood_given_history", "hit_rate", "rmse_person", "rmse_share")


def spec_of(seed: int) -> dict:
    """The launch, in which the shoppers are the respondents, with the tastes that they answered with."""
    draw = truth.draw_tastes
    with (
        patch.object(
            truth, "draw_tastes", lambda name, people, _: draw(name, people, np.random.default_rng(1000 + seed))
        ),
        patch.object(launch, "_RESPONDENT_WEEKS", truth.LAST_WEEK),
    ):
        tables = launch.simulate_launch(seed=seed)
    spec = {
        key: own
        for key, own in yaml.safe_load(config_of("launch")).items()
        if key not in ("scenarios", "pricing", "line")
    }
    survey, market = spec["datasets"].values()
    survey |= {"choices": tables["conjoint"], "people": tables["respondents"]}
    market |= {name: tables[name] for name in ("shelf", "products", "stores")} | {"holdout": None}
    market |= {"choices": tables["respondent_purchases"], "people": tables["respondents"]}
    market["columns"]["person"] = "respondent"
    return spec


if __name__ == "__main__":
    rows = []
    for seed in SEEDS:
        for shared in ([], ["survey", "market"]):
            cells = cpc.validate(cpc.estimate(spec_of(seed) | {"same_people": shared}), holdout=True).cells
            cells = cells.with_columns(pl.col(FIGURES[0]) / pl.col("n_choices"), shared=bool(shared))
            rows.append(cells.select("period", "shared", *FIGURES))
    print("Means over the seeds. The log-likelihood is for one unit.")
    print(pl.concat(rows).group_by("period", "shared").mean().sort("period", "shared"))
