"""Parameter names and report headings that more than one module needs."""

MEANS = "Coefficients"
SLOPES = "Covariate slopes"
LINK = "Dataset link"


def scale_name(dataset: str) -> str:
    return f"scale({dataset})"


def shift_name(dataset: str, coefficient: str) -> str:
    return f"shift({dataset}, {coefficient})"
