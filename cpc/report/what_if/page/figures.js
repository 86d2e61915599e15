// A figure beside its baseline.

import { html, setText } from "./dom.js";
import { UNKNOWN } from "./format.js";

/** Return "up" or "down", or "" where the two read alike or one is unknown. */
export function direction(value, before, format) {
  if (value === null || before === null || format(value) === format(before)) return "";
  return value > before ? "up" : "down";
}

/** Return a table cell, and the function that fills it. */
export function figureCell(measure, formats, ...extras) {
  const { level, brief } = formats.measures[measure];
  const [now, then] = [html("span", { class: "now" }), html("span", { class: "then" })];
  const cell = html("td", { class: `figure ${measure}`, "data-label": measure }, now, then, extras);
  const fill = (value, before) => {
    const moved = direction(value, before, level);
    cell.dataset.value = value ?? "";
    then.className = `then ${moved}`;
    setText(now, value === null ? UNKNOWN : level(value));
    setText(then, moved && `from ${brief(before)}`);
  };
  return { cell, fill };
}
