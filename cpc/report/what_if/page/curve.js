// What the chosen product earns at other prices, with all else as it is.

import { curveChart } from "./charts.js";
import { byId, html, setText } from "./dom.js";
import { pricesSeen, sliderRange } from "./prices.js";
import { NoAnswer } from "./utilities.js";
import { onSale } from "./workbench.js";

const POINTS = 21;
/** In pixels. A chart that is hidden has no width. */
const NARROWEST = 100;
/** Milliseconds of work, after which the page answers the reader before it goes on. */
const SLICE = 30;

/** Yield after each price that is tried. Return the points, and the one that is highest in `line` within `seen`. */
function* traced(earningsAt, { low, high, step }, seen, line) {
  const points = new Map();
  const [from, to] = seen ?? [low, high];
  const onGrid = (price) => Number((Math.round(price / step) * step).toPrecision(12));
  const highest = () =>
    [...points.values()].filter(({ price }) => price >= from && price <= to).sort((a, b) => b[line] - a[line])[0];
  function* tried(prices) {
    for (const price of prices.filter((price) => !points.has(price))) {
      try {
        points.set(price, { price, ...earningsAt(price) });
      } catch (error) {
        if (!(error instanceof NoAnswer)) throw error;
      }
      yield;
    }
  }
  const gap = (high - low) / (POINTS - 1);
  yield* tried([from, to]);
  yield* tried(Array.from({ length: POINTS }, (_, k) => onGrid(low + k * gap)));
  for (let reach = gap / 2; reach > step / 2 && highest(); reach /= 2) {
    yield* tried([-reach, reach].map((move) => onGrid(highest().price + move)).filter((p) => p > from && p < to));
  }
  return { points: [...points.values()].sort((a, b) => a.price - b.price), best: highest() };
}

export class CurveView {
  constructor(bench, formats) {
    this.bench = bench;
    this.formats = formats;
    this.panel = byId("curve");
    new ResizeObserver(() => this.paint()).observe(byId("curve-chart"));
  }

  draw() {
    const { bench } = this;
    this.panel.hidden = Boolean(bench.outcome().problem);
    if (this.panel.hidden) return;
    const [shelf, chosen] = [onSale(bench.products), bench.chosen];
    const measure = bench.total(bench.products, [chosen.id]).profit === null ? "revenue" : "profit";
    const yours = shelf.filter(({ id }) => bench.yours.has(id)).map(({ id }) => id);
    const hasAll = yours.includes(chosen.id) && bench.total(bench.products, yours)[measure] !== null;
    const counted = hasAll ? yours : [chosen.id];
    const range = sliderRange(bench.data, chosen);
    const others = shelf.map((product) => (product === chosen ? { ...product, price: range } : product));
    const key = JSON.stringify([others, counted, bench.segment, [...bench.typedCosts]]);
    if (key === this.job?.key) return this.paint();

    const marginsOf = (products) => {
      const costs = measure === "profit" ? bench.costs(products) : products.map(() => 0);
      return products.map(({ id, price }, k) => (counted.includes(id) ? price - costs[k] : 0));
    };
    const earningsAt = bench.simulator.repricer(shelf, shelf.indexOf(chosen), marginsOf);
    const [seen, lines] = [pricesSeen(bench.data, chosen), counted.length > 1 ? ["own", "all"] : ["own"]];
    this.job = { key, measure, counted, seen, lines, steps: traced(earningsAt, range, seen, lines.at(-1)) };
    this.later(this.job);
  }

  work(job) {
    if (job !== this.job) return;
    for (const start = performance.now(); !job.result && performance.now() - start < SLICE; ) {
      job.result = job.steps.next().value;
    }
    if (!job.result) return this.later(job);
    this.panel.setAttribute("aria-busy", "false");
    this.paint();
  }

  /** The figures, and whatever the reader does next, come before the curve. */
  later(job) {
    this.panel.setAttribute("aria-busy", "true");
    setTimeout(() => this.work(job));
  }

  paint() {
    if (!this.job?.result?.best || byId("curve-chart").clientWidth < NARROWEST) return;
    const { bench, formats } = this;
    const { measure, counted, seen, lines, result } = this.job;
    const { name, price, id } = bench.chosen;
    const [own, all] = [[id], counted].map((ids) => bench.total(bench.products, ids)[measure]);
    const { best } = result;
    const whose = lines.length > 1 ? `Your products’ ${measure}` : `Its ${measure}`;
    const amount = formats.measures[measure].level(best[lines.at(-1)]);
    const caption = [
      `${whose} is highest at ${formats.price(best.price)}, with ${amount}, if no other price moves.`,
      seen?.includes(best.price) ? "That is the edge of the evidence, so the best price may lie beyond it." : "",
      measure === "revenue" ? "Type a unit cost to see profit." : "",
    ].join(" ");
    const chart = { ...result, lines, seen, now: { price, own, all }, label: `${measure} against price. ${caption}` };
    const keys = { own: name, all: "All your products", unseen: "Outside the evidence" };
    setText(byId("curve-title"), `${measure === "profit" ? "Profit" : "Revenue"} by price of ${name}`);
    setText(byId("curve-caption"), caption.trim());
    byId("curve-chart").replaceChildren(curveChart(chart, byId("curve-chart").clientWidth));
    byId("curve-legend").replaceChildren(
      ...[...lines, ...(seen ? ["unseen"] : [])].map((line) => html("li", { class: line }, keys[line])),
    );
  }
}
