// The controls that open under a product.

import { button, byId, html, menu, numberField } from "./dom.js";
import { onSale } from "./workbench.js";

const labelled = (text, control) => html("label", {}, html("span", {}, text), control);

function nameField(id, bench, change) {
  const oninput = ({ target }) => {
    const name = target.value.trim();
    target.setCustomValidity(name && !bench.isTaken(name, id) ? "" : "Give it a name of its own.");
    if (target.validity.valid) change({ name });
  };
  const onblur = ({ target }) => {
    target.value = bench.product(id)?.name ?? "";
    target.setCustomValidity("");
  };
  return html("input", { type: "text", value: bench.product(id).name, maxlength: 80, oninput, onblur });
}

/** Whose constant and nest a new product takes. */
function likeMenu(id, bench, chosenAnd) {
  const likes = [...bench.baseline.keys(), ...(bench.data.adding.needsLike ? [] : [null])];
  const labels = likes.map((like) => bench.baseline[like]?.name ?? "No product");
  const pick = (k) => chosenAnd(() => bench.takeAfter(id, likes[k], bench.costOf(bench.product(id))));
  return menu(labels, likes.indexOf(bench.product(id).like), pick);
}

/** Return the table row of a product's controls, and the function that keeps it current. */
export function editorFor(id, bench, act) {
  const { data } = bench;
  const current = () => bench.product(id);
  const chosenAnd = (action) =>
    act(() => {
      bench.chosenId = id;
      action();
    });
  const change = (changes) => chosenAnd(() => bench.change(id, changes));
  const fields = [];
  if (current().added) {
    fields.push(labelled("Name", nameField(id, bench, change)));
    fields.push(labelled("Takes after", likeMenu(id, bench, chosenAnd)));
  }
  for (const [k, { title, labels }] of data.attributes.entries()) {
    const pick = (level) => change({ levels: current().levels.with(k + 1, level) });
    if (labels.length > 1 || current().levels[k + 1] > 0)
      fields.push(labelled(title, menu(labels, current().levels[k + 1], pick)));
  }
  if (data.columns.availability) {
    const percent = () => Number((100 * current().availability).toPrecision(12));
    const accept = (value) => change({ availability: Number((value / 100).toPrecision(12)) });
    fields.push(labelled("Can find it, %", numberField(percent, accept, { min: 0, max: 100, required: true })));
  }
  if (!current().added && (bench.typedCosts.has(id) || bench.costOf(bench.baseline[id], bench.baseline) === null)) {
    const accept = (cost) => chosenAnd(() => bench.typeCost(id, cost));
    fields.push(
      labelled(
        "Baseline unit cost",
        numberField(() => bench.typedCosts.get(id) ?? null, accept, { min: 0 }),
      ),
    );
  }
  const cost = numberField(
    () => current().cost,
    (value) => change({ cost: value }),
    { min: 0 },
  );
  const onchange = ({ target }) => chosenAnd(() => (target.checked ? bench.yours.add(id) : bench.yours.delete(id)));
  const yours = html("input", { type: "checkbox", checked: bench.yours.has(id), onchange });
  const remove = button("Remove from the market", () => {
    act(() => bench.remove(id));
    (document.querySelector(`[data-id="${id}"] .opener`) ?? byId("add")).focus();
  });
  const row = html(
    "tr",
    { class: "editor" },
    html(
      "td",
      { colspan: 6 },
      html("div", { class: "fields" }, fields, labelled("Unit cost", cost)),
      html("div", { class: "actions" }, html("label", { class: "check" }, yours, "Count it as yours"), remove),
    ),
  );
  const fill = (product) => {
    const unitCost = bench.costOf(product);
    if (document.activeElement !== cost) cost.value = unitCost === null ? "" : Number(unitCost.toPrecision(10));
    remove.disabled = onSale(bench.products).length === 1;
  };
  return { row, fill };
}
