// The table of products. Its rows last from one redraw to the next, so that a slider keeps the pointer and the focus.

import { button, byId, html, numberField, setText } from "./dom.js";
import { editorFor } from "./editor.js";
import { figureCell } from "./figures.js";
import { isUnseen, pricesSeen, sliderRange } from "./prices.js";
import { outsideName } from "./summary.js";
import { MEASURES } from "./workbench.js";

function figureCells(formats) {
  const [bar, tick] = [html("i", { class: "bar" }), html("i", { class: "tick" })];
  const meter = html("span", { class: "meter", "aria-hidden": "true" }, bar, tick);
  const figures = MEASURES.map((m) => figureCell(m, formats, ...(m === "share" ? [meter] : [])));
  const fill = (now, before, largest) => {
    for (const [k, measure] of MEASURES.entries()) figures[k].fill(now?.[measure] ?? null, before[measure] ?? null);
    bar.style.width = `${(100 * (now?.share ?? 0)) / largest}%`;
    tick.style.left = `${(100 * before.share) / largest}%`;
  };
  return { cells: figures.map((figure) => figure.cell), fill };
}

function priceCell(id, bench, formats, act) {
  const reprice = (price) =>
    act(() => {
      bench.chosenId = id;
      bench.change(id, { price });
    });
  const slider = html("input", { type: "range", oninput: () => reprice(slider.valueAsNumber) });
  const field = numberField(() => bench.product(id).price, reprice, { min: 0, required: true });
  const [then, flag] = [html("span", { class: "then" }), html("span", { class: "flag" })];
  const cell = html("td", { class: "price" }, html("div", {}, slider, field), html("div", {}, flag, then));
  const fill = (product) => {
    const { name, price, removed } = product;
    const [{ low, high, step }, seen] = [sliderRange(bench.data, product), pricesSeen(bench.data, product)];
    const unseen = !removed && isUnseen(bench.data, product);
    const before = product.added ? price : bench.baseline[id].price;
    Object.assign(slider, { min: low, max: high, step, disabled: removed, ariaLabel: `Price of ${name}` });
    Object.assign(field, { disabled: removed, ariaLabel: `Exact price of ${name}` });
    slider.value = price;
    slider.ariaValueText = formats.price(price) + (unseen ? ", outside the evidence" : "");
    for (const [k, end] of ["--from", "--to"].entries()) {
      slider.style.setProperty(end, ((seen ?? [low, high])[k] - low) / (high - low));
    }
    if (document.activeElement !== field) field.value = price.toFixed(formats.digitsOf(price));
    cell.classList.toggle("unseen", unseen);
    setText(flag, unseen ? `Outside the evidence, ${seen.map(formats.price).join(" to ")}` : "");
    setText(then, price === before ? "" : `from ${formats.price(before)}`);
  };
  return { cell, fill };
}

function productRow(id, bench, formats, act) {
  const [title, tag, details] = [html("b"), html("span", { class: "tag" }), html("small")];
  const toggle = () =>
    act(() => {
      if (bench.product(id).removed) bench.change(id, { removed: false });
      else bench.editedId = bench.editedId === id ? null : id;
      bench.chosenId = id;
    });
  const opener = button([html("span", {}, title, tag), details], toggle, { class: "opener" });
  const [price, figures] = [priceCell(id, bench, formats, act), figureCells(formats)];
  const line = html("tr", { class: "line" }, html("th", { scope: "row" }, opener), price.cell, figures.cells);
  const body = html("tbody", { "data-id": id }, line);
  let editor = null;
  const fill = (product, largest) => {
    const isOpen = bench.editedId === id && !product.removed;
    const states = { chosen: bench.chosenId === id, yours: bench.yours.has(id), removed: product.removed };
    for (const [state, holds] of Object.entries(states)) body.classList.toggle(state, holds);
    setText(title, product.name);
    setText(tag, product.removed ? "removed" : product.added ? "new" : states.yours ? "yours" : "");
    setText(details, product.removed ? "Put it back" : described(bench, product));
    details.title = details.textContent;
    opener.ariaExpanded = product.removed ? null : String(isOpen);
    price.fill(product);
    figures.fill(bench.total(bench.products, [id]), bench.total(bench.baseline, [id]), largest);
    if (isOpen && !editor) {
      editor = editorFor(id, bench, act);
      body.append(editor.row);
    } else if (!isOpen && editor) {
      editor.row.remove();
      editor = null;
    }
    editor?.fill(product);
  };
  return { body, fill, opener };
}

/** Its attributes, or only those that the reader has changed. */
function described(bench, product) {
  const [now, before] = [product, bench.baseline[product.id] ?? product].map(({ levels }) => levels.slice(1));
  const parts = (describe) => bench.data.attributes.map(describe).filter(Boolean).join(" · ");
  return (
    parts(
      ({ title, labels }, k) => now[k] !== before[k] && `${title}: ${labels[before[k]] ?? "none"} → ${labels[now[k]]}`,
    ) || parts(({ phrases }, k) => phrases.length > 1 && !product.name.includes(phrases[now[k]]) && phrases[now[k]])
  );
}

export class ShelfView {
  constructor(bench, formats, act) {
    this.bench = bench;
    this.rows = new Map();
    this.newRow = (id) => productRow(id, bench, formats, act);
    this.none = figureCells(formats);
    if (!bench.data.outside) return;
    const name = html("th", { scope: "row", colspan: 2 }, outsideName(bench.data));
    byId("none").append(html("tr", { class: "line" }, name, this.none.cells.slice(0, 2)));
  }

  draw() {
    const { bench, rows } = this;
    const [now, before] = [bench.outcome(), bench.outcome(bench.baseline)];
    const sales = [now, before].flatMap((outcome) => [...(outcome.products?.values() ?? []), outcome.outside]);
    const largest = Math.max(...sales.map((sold) => sold?.share ?? 0));
    for (const [id, row] of rows) {
      if (bench.product(id)) continue;
      row.body.remove();
      rows.delete(id);
    }
    for (const product of bench.products) {
      if (!rows.has(product.id)) {
        rows.set(product.id, this.newRow(product.id));
        byId("none").before(rows.get(product.id).body);
      }
      rows.get(product.id).fill(product, largest);
    }
    if (before.outside) this.none.fill(now.outside, before.outside, largest);
  }
}
