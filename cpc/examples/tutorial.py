"""The launch as raw exports: a survey, receipts, and the stores' price list, which the spec leaves unused."""

from datetime import date

import polars as pl

from cpc.examples.launch import simulate_launch
from cpc.examples.truth import LAUNCH_WEEK

_ITEM = {"Store": "store", "Item": "product", "Brand": "brand", "Zero Fat": "zero_fat", "Fruit": "fruit"}
_DOLLARS = "$" + pl.col("price").cast(pl.Decimal(6, 2)).cast(pl.String)


def simulate_exports(seed: int = 1, size: float = 1.0) -> dict[str, pl.DataFrame]:
    tables = simulate_launch(seed, size * 0.5)
    answers = (pl.col("zero_fat", "fruit", "chosen") == 1).replace_strict({True: "Yes", False: "No"})
    survey = tables["conjoint"].select("respondent", "task", "profile", "brand", answers, "price")
    receipts = (
        tables["purchases"]
        .filter(pl.col("week") < LAUNCH_WEEK)
        .join(tables["shelf"], ["store", "week", "product"], "left", maintain_order="left")
        .join(tables["products"], "product", "left", maintain_order="left")
        .select(
            pl.col("household").cast(pl.String).str.zfill(8).alias("Card No"),
            Receipt="trip",
            Date=_date(days=pl.col("household") % 7),
            **_ITEM,
            Qty="units",
            Price=_DOLLARS,
        )
    )
    shelf = (
        tables["shelf"]
        .filter(pl.col("week") < LAUNCH_WEEK)
        .join(tables["products"], "product", "left", maintain_order="left")
        .select(Date=_date(days=0), **_ITEM, Price=_DOLLARS)
    )
    return {"survey": survey.rename(lambda name: name.replace("_", " ").title()), "receipts": receipts, "shelf": shelf}


def _date(days: pl.Expr | int) -> pl.Expr:
    """Write the date that lies so many days after the Monday of the row's week."""
    return (date(2024, 1, 1) + pl.duration(weeks=pl.col("week") - 1, days=days)).dt.strftime("%m/%d/%Y")
