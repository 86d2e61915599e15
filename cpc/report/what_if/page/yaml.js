// A scenario as the `scenarios` section of a spec.

const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
const quoted = (text) => JSON.stringify(text).replace(/[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g, escaped);
const sqlText = (text) => `'${text.replaceAll("'", "''")}'`;
const key = (text) =>
  /^[a-z_]\w*$/i.test(text) && !/^(y|n|yes|no|on|off|true|false|null)$/i.test(text) ? text : quoted(text);

/** YAML reads 1e-7 as text, and 1.0e-7 as a number. */
const scalar = (value) => (typeof value === "string" ? quoted(value) : String(value).replace(/^(-?\d+)e/, "$1.0e"));
const flow = (pairs) => `{${pairs.map(([name, value]) => `${key(name)}: ${scalar(value)}`).join(", ")}}`;

/** Return the columns, with their values, in which a product differs from another. With no other, return them all. */
function differences(data, product, other, cost) {
  const pairs = data.attributes.flatMap(({ name, values }, k) => {
    const level = product.levels[k + 1];
    return level === other?.levels[k + 1] || level === values.length ? [] : [[name, values[level]]];
  });
  if (product.price !== other?.price) pairs.push(["price", product.price]);
  if (data.columns.availability && product.availability !== other?.availability) {
    pairs.push([data.columns.availability, product.availability]);
  }
  if (data.columns.cost && cost !== null && (product.cost !== null || !other)) pairs.push([data.columns.cost, cost]);
  return pairs;
}

/** `costOf` gives a product's unit cost, which is saved if the spec has a column for it. */
export function scenarioYaml(data, baseline, name, products, costOf) {
  const added = products
    .filter((product) => product.added)
    .map((product) => {
      const like = baseline[product.like];
      const names = [["product", product.name], ...(like ? [["like", like.name]] : [])];
      return flow([...names, ...differences(data, product, like, costOf(product))]);
    });
  const changed = products
    .filter((product) => !product.added && !product.removed)
    .flatMap((product) => {
      const pairs = differences(data, product, baseline[product.like], costOf(product));
      const expressions = pairs.map(([column, value]) => [column, typeof value === "string" ? sqlText(value) : value]);
      return pairs.length ? [flow([["where", `product = ${sqlText(product.name)}`], ...expressions])] : [];
    });
  const dropped = products.filter((product) => product.removed).map((product) => sqlText(product.name));
  const list = (title, items) => (items.length ? [`    ${title}:`, ...items.map((item) => `      - ${item}`)] : []);
  return [
    "scenarios:",
    `  ${key(name)}:`,
    `    market: ${key(data.market)}`,
    ...list("add", added),
    ...(dropped.length ? [`    drop: ${quoted(`product IN (${dropped.join(", ")})`)}`] : []),
    ...list("set", changed),
    "",
  ].join("\n");
}
