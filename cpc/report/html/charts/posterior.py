"""Charts of a Bayesian fit: how people's part-worths differ, and how the chains moved."""

from collections.abc import Iterator

import numpy as np

from cpc.estimation.results.draws import parameters_in
from cpc.estimation.results.part_worths import valued_in
from cpc.report.html.charts.canvas import BLUE, COLOURS, GREY, Chart, figure, of_all, rows, short
from cpc.report.html.inputs import ReportInputs

_MOST_ROWS, _TRACES, _MOST_POINTS = 32, 4, 300


def people(found: ReportInputs) -> Iterator[Chart]:
    if found.fit.utilities is None or not found.spec.random:
        return
    worths = found.fit.utilities.filter(dataset=valued_in(found.spec)).drop("dataset", "person", "^root_likelihood.*$")
    ends = np.quantile(worths.to_numpy(), [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    shown = np.sort(np.argsort(ends[0] - ends[-1], kind="stable")[:_MOST_ROWS])
    (own, axes), places = rows([worths.columns[k] for k in shown], 0.2), np.arange(len(shown))
    axes.hlines(places, ends[0, shown], ends[4, shown], color=BLUE, linewidth=1)
    axes.hlines(places, ends[1, shown], ends[3, shown], color=BLUE, linewidth=6)
    axes.plot(ends[2, shown], places, "|", color="white", markersize=6)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Utility")
    caption = (
        "Each person's mean part-worths, centred within each attribute. The bar holds half of the people, and the line "
        "nine in ten. True tastes differ more, as each person's means are drawn towards everybody's."
    )
    yield Chart("people", "How people differ", caption + of_all(len(shown), worths.width, "widest"), own)


def traces(found: ReportInputs) -> Iterator[Chart]:
    if (draws := found.fit.draws) is None:
        return
    slowest = found.fit.parameters.drop_nulls("ess").sort("ess", maintain_order=True).head(_TRACES)
    own, values = figure(0.4 + 1.1 * slowest.height), parameters_in(draws)
    for axes, row in zip(
        own.subplots(slowest.height, sharex=True, squeeze=False)[:, 0], slowest.to_dicts(), strict=True
    ):
        chains = values[row["name"]].to_numpy().reshape(draws["chain"].n_unique(), -1)
        kept = np.arange(0, chains.shape[1], -(-chains.shape[1] // _MOST_POINTS))
        for index, chain in enumerate(chains):
            axes.plot(kept + 1, chain[kept], color=COLOURS[index % len(COLOURS)], linewidth=0.4, alpha=0.7)
        axes.set_title(f"{short(row['name'], 36)}: R-hat {row['rhat']:.3f}, ESS {row['ess']:,.0f}", loc="left")
    axes.set(xlabel="Draw")
    caption = "The parameters whose chains moved most slowly. Chains that have converged overlap, and have no trend."
    yield Chart("traces", "Traces", caption, own)
