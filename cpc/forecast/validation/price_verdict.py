"""What a measured price response means for the fit, in words."""

from collections.abc import Iterator

from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster

_TOLERATED = 0.1
"""How far from 1 the whole interval must be for a warning."""


def is_off(lower: float, upper: float) -> bool:
    """Tell whether the interval rules out a response that is even nearly right."""
    return lower > 1 + _TOLERATED or upper < 1 - _TOLERATED


def as_predicted(multiple: float, lower: float, upper: float) -> str:
    """Return the words that follow "purchases respond"."""
    return f"{multiple:z.2f} times as much as the fit predicts (95% interval {lower:z.2f} to {upper:z.2f})"


def response_warning(forecaster: Forecaster, cell: Cell, figures: tuple[float, float, float], *, falls: bool) -> str:
    """Say what a response that is off does to prices, and what may cause it. The fit's demand `falls` with price."""
    multiple = figures[0]
    if not falls:
        harm = "The fit has a higher price sell more, so do not set prices with it"
    elif multiple > 1:
        harm = "A price rise would lose more sales than it says, so its best prices are probably too high"
    else:
        harm = "A price cut would win fewer sales than it says, so its best prices are probably too low"
    if not forecaster.spec.instruments:
        advice = f"{harm}. Look for a missing term, such as a display or a deal, or fit weeks more like these"
    elif _has_residuals(forecaster, cell):
        advice = (
            f"{harm}. Only price changes that the instruments explain were counted, so prices that follow demand are "
            "not the cause, unless the instruments follow it too. Check them, and look for a missing term"
        )
    elif multiple < 1:
        advice = (
            "The instruments are not used there, so prices that follow demand would give a low figure even if the fit "
            f"is right. If those prices were set at random, believe it. {harm} in that case"
        )
    else:
        advice = f"{harm}. Check the instruments, and look for a missing term, such as a display or a deal"
    return (
        f"The response to price does not hold for {cell}: purchases there respond {as_predicted(*figures)}. {advice}. "
        "Try a new price in a few stores first."
    )


def response_notes(forecaster: Forecaster, cell: Cell) -> Iterator[str]:
    """Say what a price response in this cell's dataset cannot show."""
    dataset, spec, shocks = cell.dataset, forecaster.spec, forecaster.fit.summary.shocks
    subject = f"The price response in '{dataset.name}'"
    if _has_residuals(forecaster, cell):
        yield f"{subject} counts only the price changes that the instruments explain, and takes them to be valid."
    elif spec.instruments:
        yield f"{subject} makes no use of the instruments. If prices there follow demand, a right fit scores under 1."
    elif dataset.times is not None and (shocks is None or shocks.found):
        yield (
            f"{subject} cannot show whether prices follow shared shocks: held-out prices would follow them too, "
            "and a biased fit would still score 1. Only `instruments` can tell."
        )
    if dataset.times is None and not spec.estimation.cluster_by:
        yield f"{subject} has an interval that takes people to be independent, because there is no `time`."
    if spec.datasets[dataset.name].shelf == "infer":
        yield f"{subject} rests on prices that are inferred from the same purchases, which can distort it."


def _has_residuals(forecaster: Forecaster, cell: Cell) -> bool:
    return any(stage.dataset == cell.dataset.name for stage in forecaster.sample.first_stages)
