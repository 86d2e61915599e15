// The profit curve, and where the volume came from.

import { html, svg } from "./dom.js";
import { brief, signed, ticks } from "./format.js";

const HEIGHT = 220;
const MARGIN = { top: 14, right: 14, bottom: 26, left: 46 };
const MOST_BARS = 9;

const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);

/** Draw `lines`, each a field of the points, against price. `now` and `best` are marked; `seen` is the evidence. */
export function curveChart({ points, lines, now, best, seen, label }, width) {
  const [low, high] = [points[0].price, points.at(-1).price];
  const values = [...points, now].flatMap((point) => lines.map((line) => point[line]));
  const bottom = Math.min(0, ...values);
  const top = Math.max(0, ...values) * 1.05 || 1;
  const levels = ticks(bottom, top, 5);
  const x = scale(low, high, MARGIN.left, width - MARGIN.right);
  const y = scale(bottom, top, HEIGHT - MARGIN.bottom, MARGIN.top);
  const shade = (from, to) =>
    to > from &&
    svg("rect", {
      class: "unseen",
      x: x(from),
      width: x(to) - x(from),
      y: MARGIN.top,
      height: y(bottom) - MARGIN.top,
    });
  const path = (line) => points.map((point) => `${x(point.price).toFixed(1)},${y(point[line]).toFixed(1)}`).join(" ");
  const dot = (kind, point, line, r) => svg("circle", { class: kind, cx: x(point.price), cy: y(point[line]), r });
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": label },
    seen ? [shade(low, Math.min(seen[0], high)), shade(Math.max(seen[1], low), high)] : [],
    levels.flatMap((level) => [
      svg("line", { class: level ? "grid" : "axis", x1: x(low), x2: x(high), y1: y(level), y2: y(level) }),
      svg("text", { x: MARGIN.left - 6, y: y(level) + 4, "text-anchor": "end" }, brief(level)),
    ]),
    ticks(low, high, 6).map((price) =>
      svg("text", { x: x(price), y: HEIGHT - 8, "text-anchor": "middle" }, price.toLocaleString("en-US")),
    ),
    svg("line", { class: "marker", x1: x(now.price), x2: x(now.price), y1: MARGIN.top, y2: y(bottom) }),
    lines.map((line) => svg("polyline", { class: line, points: path(line) })),
    dot("best", best, lines.at(-1), 7),
    lines.map((line) => dot(line, now, line, 4)),
  );
}

/** Draw changes in units as bars, from the largest gain to the largest loss. The smallest are summed. */
export function changeBars(changes, format) {
  const bySize = changes.toSorted((a, b) => Math.abs(b.units) - Math.abs(a.units));
  const rest = bySize.length > MOST_BARS ? bySize.splice(MOST_BARS - 1) : [];
  const bars = bySize.sort((a, b) => b.units - a.units);
  if (rest.length) bars.push({ name: `${rest.length} others`, units: rest.reduce((sum, { units }) => sum + units, 0) });
  const amounts = bars.map((bar) => bar.units);
  const x = scale(Math.min(0, ...amounts), Math.max(0, ...amounts), 0, 100);
  const visible = bars.filter(({ units }) => format(units) !== format(0));
  return visible.map(({ name, units }) => {
    const style = { left: `${x(Math.min(0, units))}%`, width: `${Math.abs(x(units) - x(0))}%` };
    return html(
      "li",
      {},
      html("span", { class: "name" }, name),
      html("span", { class: "span", "aria-hidden": "true" }, html("i", { class: units < 0 ? "loss" : "gain", style })),
      html("span", { class: "amount" }, signed(units, format)),
    );
  });
}
