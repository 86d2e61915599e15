"""The launch as two raw exports: a survey and receipts, with no shelf."""

from datetime import date

import polars as pl

from cpc.examples.launch import simulate_launch
from cpc.examples.truth import LAUNCH_WEEK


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
            Date=(date(2024, 1, 1) + pl.duration(weeks=pl.col("week") - 1, days=pl.col("household") % 7)).dt.strftime(
                "%m/%d/%Y"
            ),
            Store="store",
            Item="product",
            Brand="brand",
            **{"Zero Fat": "zero_fat"},
            Fruit="fruit",
            Qty="units",
            Price="$" + pl.col("price").cast(pl.Decimal(6, 2)).cast(pl.String),
        )
    )
    return {"survey": survey.rename(lambda name: name.replace("_", " ").title()), "receipts": receipts}
