"""What an answer holds fixed or leaves out, and so the other question that it may be answering."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from cpc.data.columns import INSIDE
from cpc.data.dataset import Dataset
from cpc.errors import listing
from cpc.model.model import Model
from cpc.model.utility.price.followers import Follower


def design_warning(dataset: Dataset) -> str:
    return (
        f"The shelves of '{dataset.name}' are a survey's tasks, not a market: its products are positions on the "
        "screen, and what stands in each changes from task to task. Shares, profits and elasticities here describe "
        "that design. Give a shelf: a scenario that lists today's products under `add`, and `drop`s the tasks' own."
    )


def follower_notes(followers: Iterable[Follower]) -> list[str]:
    return [f"'{f.name}' is {f.describe()} on the shelves, so it moves when the price does." for f in followers]


def suspect_warnings(suspects: Mapping[str, str], moved: Collection[str], when: str, key: str = "") -> Iterator[str]:
    """Name each column that seems to be made from the price and is not among those `moved` under the key."""
    for name in sorted(suspects.keys() - set(moved)):
        elsewhere = f", or set it in {key}" if key else ""
        yield (
            f"'{name}' {suspects[name]}, but stays as it was {when}. To make it follow, define it from `price` under "
            f"`variables`{elsewhere}. If it should stay, write `variables: {{{name}: {name}}}`."
        )


def nobody_can_leave(dataset: Dataset) -> bool:
    """Tell whether the category's units are the same at any prices."""
    return not dataset.on_trips and bool(dataset.shelves[INSIDE].all())


def closed_category(dataset: Dataset, consequence: str) -> str:
    return (
        f"'{dataset.name}' has no outside good, so nobody can leave the category or join it: {consequence}. Add the "
        "visits that bought none of these products, with `outside` or with `trips` and `incidence`."
    )


def short_run(model: Model, dataset: Dataset, *, repeats: bool) -> str | None:
    """Say what of people's history is held as it was. `repeats` is whether anybody has a later occasion to feel it."""
    if dataset.on_trips:
        return (
            "This is the short-run response: each trip arrives with the inventory and usual prices that it had. "
            "`cpc simulate` also shows what is lost afterwards."
        )
    held = [state.name for state in model.states(dataset) if state.name]
    if not (held and repeats):
        return None
    return (
        f"This is the short-run response: each person's loyalty ({listing(held)}) is held as it was, so a buyer won "
        "today brings no repeat purchases, and the best lasting price is usually lower. Run your choices as scenarios "
        "with `cpc simulate`, which carries loyalty forward."
    )
