"""How often `cpc init --from` gives a sensible first model with no edit.

Usage: python -m benchmarks.draft [FOLDER]

It reads ../shared/data, and FOLDER for the public sets that docs/methods/accuracy.md lists. Absent files are skipped. A
draft is sensible if it has the documented layout and answer, if its fit converges with every estimate finite, if it
marks the documented price and that has a negative coefficient, and if it fits at least as well as any reference logit.
"""

import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import cpc
from cpc.errors import InputError
from cpc.scaffold.draft import write_draft

SHARED = Path(__file__).parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Known:
    """What a data set's own documentation says."""

    files: str
    layout: str
    answer: str
    price: str | None = None
    """Its term, or several that would do. None if there is no price, or only its codes."""
    reference: float | None = None
    """The log-likelihood of a logit on the same choices."""


OF_SHARED = [
    Known("apollo_mode_choice/apollo_mode_choice.csv", "wide", "choice", "cost"),
    Known("camera/camera.csv", "long", "choice", "price", -6503.747),
    Known("cheese/{purchases,shelf}", "scanner", "product", "price"),
    Known("coffee/{purchases,shelf,products,households,trips}", "scanner", "product", "price"),
    Known("cracker/cracker.csv", "wide", "choice", "price", -3347.713),
    Known("dominicks_tuna/tuna.csv", "long", "units", "price"),
    Known("electricity/electricity.csv", "wide", "choice", "pf", -4958.649),
    Known("exports/airline.dat", "wide", "BestAlternative_{product}", "Fare", -2386.418),
    Known("exports/{CameraDesign,CameraFullData}", "design", "Task{task}", None, -11257.543),
    Known("exports/cars_us.csv", "long", "choice", "price", -4616.952),
    Known("exports/optima.dat", "wide", "Choice", "Cost", -1310.070),
    Known("exports/Training.cho", "long", "choice"),
    Known("fabric_softener/{purchases,shelf,products}", "scanner", "sku", "price"),
    Known("game_ranks/game.csv", "long", "rank", None, -532.811),
    Known("journey_yogurt/{purchases,products,households}", "scanner", "product", "price"),
    Known("launch/{conjoint,respondents}", "long", "chosen", "price"),
    Known("launch/{purchases,shelf,products,households,stores}", "scanner", "product", "price"),
    Known("launch/{respondent_purchases,shelf,products}", "scanner", "product", "price"),
    Known("margarine/{choice_price,demos}", "wide", "choice", "P", -7464.932),
    Known("netherlands_rpsp/netherlands.csv", "wide", "choice", "cost", -788.413),
    Known("probit_small/choices.csv", "long", "choice", "price"),
    Known("shocked/{purchases,shelf}", "scanner", "product", "price"),
    Known("swiss_route/swiss_route.csv", "wide", "choice", "tc"),
    Known("swissmetro/swissmetro.csv", "wide", "CHOICE", "CO"),
    Known("wide_conjoint/answers.csv", "long", "choice"),
    Known("yogurt/yogurt.csv", "wide", "choice", "price", -2656.888),
    Known("yogurt/yogurt_long.csv", "long", "choice", "price", -2656.888),
]
SEEN = [
    Known("Fishing.csv", "wide", "mode", "price"),
    Known("Game.csv", "wide", "ch.{product}", None, -532.811),
    Known("Heating.csv", "wide", "depvar", "ic oc"),
    Known("ModeCanada.csv", "long", "choice", "cost"),
    Known("Train.csv", "wide", "choice", "price"),
    Known("TravelMode.csv", "long", "choice", "vcost gcost"),
]
SET_ASIDE = [
    Known("Car.csv", "wide", "choice", "price"),
    Known("Catsup.csv", "wide", "choice", "price"),
    Known("HC.csv", "wide", "depvar", "ich och"),
    Known("JapaneseFDI.csv", "long", "choice"),
    Known("Ketchup.csv", "wide", "Ketchup.choice", "price"),
    Known("MTCwork.csv.gz", "long", "chose", "totcost"),
    Known("Mode.csv", "wide", "choice", "cost"),
    Known("ModeChoice.csv", "long", "mode", "invc gc"),
    Known("NOx.csv", "long", "choice", "vcost kcost"),
    Known("RiskyTransport.csv", "long", "choice", "cost"),
    Known("Tuna.csv", "wide", "Tuna.choice", "price"),
    Known("itinerary_data.csv.gz", "long", "choice", "totalPrice"),
    Known("ta_feng.csv.zip", "scanner", "PRODUCT_ID", "price"),
]


def paths_of(known: Known, folder: Path) -> list[Path]:
    start, several, names = known.files.rstrip("}").partition("{")
    return [folder / start / f"{name}.csv" for name in names.split(",")] if several else [folder / start]


def fault(known: Known, paths: list[Path]) -> str | None:
    """Return the first way in which the draft falls short."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            draft = write_draft(paths, Path(folder))
            fit = cpc.estimate(draft.files[0])
        except InputError:
            return "no draft"
    proposal = draft.trial.proposal
    if (proposal.layout, proposal.answer) != (known.layout, known.answer):
        return f"read as {proposal.layout}, with the answer {proposal.answer}"
    if not fit.converged or any(own.unknown for own in fit.summary.parameters.values()):
        return "an estimate is not finite"
    if proposal.price not in (known.price.split() if known.price else [None]):
        return f"the price is {proposal.price or 'not marked'}"
    if proposal.price and fit.estimates[proposal.price] >= 0:
        return "the price has the wrong sign"
    if known.reference and (found := fit.log_likelihood or 0.0) < known.reference - 0.01:
        return f"its log-likelihood is {found:,.1f}, and the reference's {known.reference:,.1f}"
    return None


def main() -> None:
    batches = {"Reference data": (OF_SHARED, SHARED)}
    if sys.argv[1:]:
        batches |= {"Other sets": (SEEN, Path(sys.argv[1])), "Set aside": (SET_ASIDE, Path(sys.argv[1]))}
    for title, (batch, folder) in batches.items():
        faults = []
        for known in batch:
            paths, started = paths_of(known, folder), time.perf_counter()
            if not all(path.exists() for path in paths):
                print(f"  {known.files:54} skipped: not in {folder}")
                continue
            faults.append(fault(known, paths))
            print(f"  {known.files:54} {time.perf_counter() - started:5.1f} s  {faults[-1] or 'sensible'}", flush=True)
        print(f"{title}: {faults.count(None)} of {len(faults)} are sensible\n")


if __name__ == "__main__":
    main()
