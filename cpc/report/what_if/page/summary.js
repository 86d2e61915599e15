// The headline figures, and where the volume came from.

import { changeBars } from "./charts.js";
import { byId, html, setText } from "./dom.js";
import { direction, inTwoWidths } from "./figures.js";
import { signed, UNKNOWN } from "./format.js";
import { MEASURES } from "./workbench.js";

export const outsideName = ({ outside }) => (outside.name === "none" ? "None of these" : outside.name);

export const countedName = (bench) => (bench.yours.size ? "Your products" : bench.chosen.name);

export function drawTotals(bench, formats) {
  const [now, before] = [bench.products, bench.baseline].map((products) => bench.total(products, bench.counted));
  const { problem } = bench.outcome();
  const tile = (measure) => {
    const { level, change, brief, briefChange } = formats.measures[measure];
    const [value, base] = [now[measure], before[measure]];
    const moved = direction(value, base, level);
    const lacking = problem ? "no answer" : "needs costs";
    return html(
      "div",
      { id: `total-${measure}`, "data-value": value },
      html("dt", {}, measure),
      html("dd", { class: "now" }, value === null ? UNKNOWN : inTwoWidths(level(value), brief(value))),
      html(
        "dd",
        { class: "then" },
        moved &&
          html("b", { class: moved }, inTwoWidths(signed(value - base, change), signed(value - base, briefChange))),
        html(
          "span",
          {},
          value === null || base === null ? lacking : inTwoWidths(`baseline ${level(base)}`, "baseline"),
        ),
      ),
    );
  };
  setText(
    byId("totals-title"),
    countedName(bench) + (bench.segment === null ? "" : ` in segment ${bench.segment + 1}`),
  );
  byId("totals").replaceChildren(...MEASURES.map(tile));
  setText(byId("problem"), problem ?? "");
}

export function drawSources(bench, formats) {
  const [now, before] = [bench.outcome(), bench.outcome(bench.baseline)];
  byId("sources").hidden = Boolean(now.problem);
  if (now.problem) return;
  const format = formats.measures.units.change;
  const units = (outcome, id) => outcome.products.get(id)?.units ?? 0;
  const all = bench.products.map(({ id, name }) => ({ id, name, units: units(now, id) - units(before, id) }));
  if (now.outside) all.push({ name: outsideName(bench.data), units: now.outside.units - before.outside.units });
  const bars = changeBars(all, format);
  byId("sources-bars").replaceChildren(...bars);
  const hint = "Change a price or a product, and this shows who gains and who loses.";
  setText(byId("sources-caption"), bars.length ? "Units gained and lost against the baseline." : hint);
}
