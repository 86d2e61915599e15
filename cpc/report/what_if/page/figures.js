// A figure beside its baseline.

import { html, setText } from "./dom.js";
import { UNKNOWN } from "./format.js";

/** For a column of the table, in full. */
const TOO_LONG = 1e7;

/** Return "up" or "down", or "" where the two read alike or one is unknown. */
export function direction(value, before, format) {
  if (value === null || before === null || format(value) === format(before)) return "";
  return value > before ? "up" : "down";
}

/** A phone shows the second. */
export const inTwoWidths = (full, brief) => [
  html("span", { class: "full" }, full),
  html("span", { class: "brief" }, brief),
];

/** Return a table cell, and the function that fills it. */
export function figureCell(measure, formats, ...extras) {
  const { level, brief } = formats.measures[measure];
  const [wide, narrow] = inTwoWidths("", "");
  const [now, then] = [html("span", { class: "now" }, wide, narrow), html("span", { class: "then" })];
  const cell = html("td", { class: `figure ${measure}`, "data-label": measure }, now, then, extras);
  const fill = (value, before) => {
    const moved = direction(value, before, level);
    cell.dataset.value = value ?? "";
    then.className = `then ${moved}`;
    setText(wide, value === null ? UNKNOWN : (Math.abs(value) < TOO_LONG ? level : brief)(value));
    setText(narrow, value === null ? UNKNOWN : brief(value));
    setText(then, moved && `from ${brief(before)}`);
  };
  return { cell, fill };
}
