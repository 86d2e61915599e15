"""The experience model on the toy shop: its keys, its parameters and its plain version."""

import math

import numpy as np

from tests.support import plain, toy

EXPERIENCE = "experience={attributes: [brand, large], window: 4, datasets: [shop]}"
OWN = {
    f"{kind}({name})": value + 0.07 * k
    for kind, value in {"decay": 0.5, "shopping": 0.2, "trial": 0.6, "repeat": -0.3}.items()
    for k, name in enumerate(("brand", "large", "product"))
} | {"familiarity(attributes)": 3.0, "familiarity(product)": 0.5}


class Experienced(plain.Segmented):
    def remember(self, occasions):
        """Give each row its attraction in each segment."""
        products = {row["product"]: row for row in toy.PRODUCTS}
        for own in plain.by_person(occasions).values():
            for segment in self.segments:
                for part in ("brand", "large", "product"):
                    bought = [{products[name][part] for name in o["units"] if name != "other"} for o in own]
                    for level in {row[part] for o in own for row in o["rows"]}:
                        self._follow(own, [level in levels for levels in bought], segment, part, level)
        return occasions

    def _follow(self, own, bought, segment, part, level):
        decay, shopping, trial, repeat = (
            self.own(segment, f"{k}({part})") for k in ("decay", "shopping", "trial", "repeat")
        )
        theta = self.own(segment, f"familiarity({'product' if part == 'product' else 'attributes'})")
        attraction = before = 0.0
        for t, occasion in enumerate(own):
            familiar = math.log(1 + theta * sum(bought[s] for s in range(t) if own[s]["week"] > occasion["week"] - 4))
            rows = [row for row in occasion["rows"] if row[part] == level]
            attraction = decay * attraction + bool(rows) * (1 + shopping * familiar)
            attraction += (t > 0 and bought[t - 1]) * (trial + repeat * before)
            before = familiar
            for row in rows:
                row[segment, part] = attraction

    def log_probabilities(self, occasion, beta):
        added = [
            [sum(row.get((s, part), 0) for part in ("brand", "large", "product")) for row in occasion["rows"]] + [0]
            for s in self.segments
        ]
        utility = super().log_probabilities(occasion, beta) + self.values["scale(shop)"] * np.array(added)
        return utility - np.logaddexp.reduce(utility, axis=1, keepdims=True)

    def edited(self, edit):
        """The later occasions, whose shelves are edited before they are experienced."""
        copies = [
            o | {"rows": [dict(row) for row in (edit(o["rows"]) if o["week"] > 8 else o["rows"])]} for o in self.shop
        ]
        return [o for o in self.remember(copies) if o["week"] > 8]
