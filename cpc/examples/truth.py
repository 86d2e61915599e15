"""The invented market behind the sample: its products, and the tastes of its people."""

import numpy as np
import polars as pl

from cpc.arrays import Floats

COVARIATES = ("log_recency", "spend", "log_frequency", "low_income", "small_family")
LEAVING, ARRIVING = "Birch Farm", "Own Label"
OUTSIDE = "regular yogurt"
LAST_FITTED_WEEK, LAUNCH_WEEK, LAST_WEEK = 24, 31, 36

# Mean, deviation, then a slope for each covariate. Arden, standard milk and the plain cup are the bases.
TASTES = {
    "inside": (2.4, 2.8, -0.3, 0.1, 0.4, 0.0, 0.3),
    "brand[Birch Farm]": (-0.2, 1.2, 0.3, 0.0, 0.6, 0.2, 0.0),
    "brand[Corfu]": (1.4, 1.9, 0.2, 0.0, 0.0, -0.2, -0.3),
    "brand[Delos]": (-0.3, 2.5, -0.3, 0.4, -1.0, -0.9, 0.6),
    "brand[Elm Hill]": (0.6, 1.5, -0.2, 0.1, 0.0, 0.0, -0.3),
    "brand[Own Label]": (0.9, 1.8, -0.6, 0.2, -0.8, 0.3, 0.3),
    "zero_fat": (0.6, 1.1, -0.2, 0.0, -0.3, 0.1, 0.1),
    "fruit": (0.2, 1.6, 0.2, 0.0, 0.2, 0.1, -0.2),
    "milk[natural]": (0.1, 0.4, -0.2, 0.0, -0.2, -0.2, 0.0),
    "milk[organic]": (0.3, 1.1, 0.1, 0.1, -0.2, -0.2, 0.3),
    "probiotic": (0.3, 0.3, 0.0, 0.0, 0.0, 0.1, 0.0),
    "vitamins": (0.1, 0.2, 0.1, 0.0, -0.2, 0.0, -0.2),
    "omega3": (0.0, 0.6, -0.2, 0.0, -0.4, 0.1, 0.0),
    "fiber": (0.1, 0.6, -0.1, 0.0, 0.0, 0.0, -0.1),
    "cup[mix_in]": (-1.3, 1.6, -0.2, 0.0, -0.3, 0.0, 0.3),
    "cup[split]": (-0.6, 1.5, 0.5, -0.2, 0.7, 0.1, -0.3),
    "cup[topped]": (-0.5, 0.6, 0.5, -0.2, 0.5, 0.2, -0.3),
    "net_price": (-2.6, 1.8, -0.2, 0.0, 0.8, -0.4, -0.3),
    "last_brand": (2.0, 0.9, 0.2, 0.1, 0.3, -0.1, 0.1),
}
SCALES = {"survey": 1.0, "buyers": 1.7, "market": 1.8}
SHIFTS: dict[str, dict[str, float]] = {
    "survey": {},
    "buyers": {"inside": -5.2, "fruit": 0.7, "net_price": -1.3, "last_brand": -1.3},
    "market": {"inside": -6.4, "fruit": 0.7, "net_price": -1.6, "last_brand": -1.7},
}

# Brand: its milk, its usual price, and whether it also sells 2% fat.
_BRANDS = {
    "Arden": ("standard", 0.99, False),
    LEAVING: ("natural", 0.95, False),
    "Corfu": ("natural", 1.09, True),
    "Delos": ("natural", 1.25, True),
    "Elm Hill": ("organic", 1.19, False),
    ARRIVING: ("standard", 0.85, False),
}
BRANDS = list(_BRANDS)


def products() -> pl.DataFrame:
    """With `usual_price`, which the files leave out."""
    rows = [
        {
            "product": f"{brand} {'fruit' if fruit else 'plain'} {0 if zero_fat else 2}%",
            "brand": brand,
            "zero_fat": zero_fat,
            "fruit": fruit,
            "milk": milk,
            **dict.fromkeys(("probiotic", "vitamins", "omega3", "fiber"), 0),
            "cup": "split" if brand == "Delos" and fruit else "plain",
            "unit_cost": 0.40 if brand == ARRIVING else round(0.72 * price, 2),
            "usual_price": price,
        }
        for brand, (milk, price, has_fat) in _BRANDS.items()
        for fruit in (0, 1)
        for zero_fat in ((1, 0) if has_fat else (1,))
    ]
    return pl.DataFrame(rows)


def attribute_columns(choice_sets: pl.DataFrame) -> Floats:
    """The design of every coefficient but the last two, which depend on the occasion."""
    columns = []
    for name in list(TASTES)[:-2]:
        column, _, level = name.rstrip("]").partition("[")
        value = pl.lit(1.0) if name == "inside" else pl.col(column) == level if level else pl.col(column)
        columns.append(value.cast(pl.Float64).alias(name))
    return choice_sets.with_columns(columns).select(list(TASTES)[:-2]).to_numpy()


def draw_tastes(dataset: str, centred_covariates: Floats, rng: np.random.Generator) -> Floats:
    table = np.array(list(TASTES.values()))
    shifts = np.array([SHIFTS[dataset].get(name, 0.0) for name in TASTES])
    noise = rng.normal(size=(len(centred_covariates), len(table)))
    return SCALES[dataset] * (table[:, 0] + shifts + centred_covariates @ table[:, 2:].T + table[:, 1] * noise)


def true_parameters(datasets: tuple[str, ...] = ("market",)) -> dict[str, float]:
    """By the names that cpc gives them, for the survey linked with these datasets."""
    values: dict[str, float] = {}
    for name, (mean, deviation, *slopes) in TASTES.items():
        values |= {name: mean, f"sd({name})": deviation}
        values |= {f"{name}:{covariate}": slope for covariate, slope in zip(COVARIATES, slopes, strict=True)}
    for dataset in datasets:
        values[f"scale({dataset})"] = SCALES[dataset]
        values |= {f"shift({dataset}, {name})": shift for name, shift in SHIFTS[dataset].items()}
    return values
