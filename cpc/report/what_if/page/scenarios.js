// The scenarios that the reader has kept, side by side.

import { button, byId, html } from "./dom.js";
import { direction } from "./figures.js";
import { signed, UNKNOWN } from "./format.js";
import { isUnseen } from "./prices.js";
import { countedName, outsideName } from "./summary.js";
import { MEASURES } from "./workbench.js";

/** `actions` has the functions `open`, `save` and `forget`, each of a kept scenario. */
export function drawKept(bench, formats, actions) {
  byId("kept-hint").hidden = bench.kept.length > 0;
  byId("kept-frame").hidden = bench.kept.length === 0;
  const columns = [{ name: "Baseline", products: bench.baseline }, ...bench.kept];
  const row = (title, cellOf) => html("tr", {}, html("th", { scope: "row" }, title), columns.map(cellOf));
  const heading = (title) => html("tr", { class: "heading" }, html("th", { colspan: columns.length + 1 }, title));
  const figure = (measure, valueIn, products) => {
    const { level, briefChange } = formats.measures[measure];
    const [value, before] = [valueIn(products), valueIn(bench.baseline)];
    const moved = direction(value, before, level);
    return html(
      "td",
      { class: "figure", "data-value": value },
      html("span", { class: "now" }, value === null ? UNKNOWN : level(value)),
      products !== bench.baseline &&
        html("span", { class: `then ${moved}` }, moved && signed(value - before, briefChange)),
    );
  };
  const totals = MEASURES.map((measure) => {
    const valueIn = (products) => bench.total(products, bench.counted)[measure];
    return row(html("span", { class: "measure" }, measure), ({ products }) => figure(measure, valueIn, products));
  });
  const names = new Map(columns.flatMap(({ products }) => products.map(({ id, name }) => [id, name])));
  const shares = [...names].map(([id, name]) =>
    row(name, ({ products }) => {
      const product = products.find((own) => own.id === id && !own.removed);
      if (!product) return html("td", { class: "figure" }, html("small", { class: "at" }, "not on sale"));
      const cell = figure("share", (own) => bench.total(own, [id]).share, products);
      const flag = isUnseen(bench.data, product) ? " flag" : "";
      const price = `at ${formats.price(product.price)}${flag && ", outside the evidence"}`;
      cell.firstChild.prepend(html("small", { class: `at${flag}` }, price));
      return cell;
    }),
  );
  const noneIn = (products) => bench.outcome(products).outside?.share ?? null;
  if (bench.data.outside)
    shares.push(row(outsideName(bench.data), ({ products }) => figure("share", noneIn, products)));
  const title = (scenario, k) => {
    const action = (text, run) => button(text, () => run(scenario), { "aria-label": `${text} ${scenario.name}` });
    const buttons = [action("Open", actions.open), action("Save", actions.save), action("Forget", actions.forget)];
    return html("th", { scope: "col" }, html("b", {}, scenario.name), k ? html("div", {}, buttons) : null);
  };
  byId("kept").replaceChildren(
    html("thead", {}, html("tr", {}, html("td"), columns.map(title))),
    html("tbody", { class: "yours" }, heading(countedName(bench)), totals),
    html("tbody", {}, heading("Shares"), shares),
  );
}
