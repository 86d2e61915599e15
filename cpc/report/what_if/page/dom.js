// Making elements. Names reach the page only as text and attribute values, never as markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.replace(/^on/, ""), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value !== null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child !== null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const button = (text, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, ...attributes }, text);

/** If `chosen` is past the last label, nothing is chosen yet. */
export function menu(labels, chosen, pick, attributes = {}) {
  const options = labels.map((label, k) => html("option", { value: k, selected: k === chosen }, label));
  if (chosen === labels.length) options.push(html("option", { selected: true, disabled: true }, "(empty)"));
  return html("select", { onchange: (event) => pick(Number(event.target.value)), ...attributes }, options);
}

/** A field that passes on only valid numbers, and null if it may be empty. Left invalid, it goes back to `current()`. */
export function numberField(current, accept, attributes) {
  const oninput = ({ target }) => target.validity.valid && accept(target.value === "" ? null : target.valueAsNumber);
  const onblur = ({ target }) => {
    if (!target.validity.valid) target.value = current() ?? "";
  };
  const fixedAttributes = { type: "number", step: "any", inputmode: "decimal", value: current() };
  return html("input", { ...fixedAttributes, oninput, onblur, ...attributes });
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}
