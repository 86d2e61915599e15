// The spec's expressions, on numbers. Null is an empty value, and a condition is 1 or 0.

const toEven = (x) => (Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));
const total = (values) => values.reduce((sum, x) => sum + x, 0);
/** JSON has no infinity, so that comes as text. */
const fromJson = (value) => (value === null ? null : Number(value));
const present = (values) => values.filter((x) => x !== null);

function rounded(x, digits = 0) {
  const unit = 10 ** Math.abs(digits);
  return digits < 0 ? toEven(x / unit) * unit : toEven(x * unit) / unit;
}

/** That of a power of the base is a whole number. */
function logarithm(x, base) {
  const log = Math.log(x) / Math.log(base);
  return base ** Math.round(log) === x ? Math.round(log) : log;
}

function median(values) {
  const sorted = [...values].sort((a, b) => Number.isNaN(a) - Number.isNaN(b) || a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Empty if any argument is. */
const STRICT = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "//": (a, b) => Math.trunc(a / b),
  "%": (a, b) => a % b,
  not: (a) => Number(a === 0),
  xor: (a, b) => Number((a === 0) !== (b === 0)),
  negative: (a) => -a,
  pow: (a, b) => a ** b,
  round: rounded,
  ln: Math.log,
  log: logarithm,
  log2: (a) => logarithm(a, 2),
  log10: (a) => logarithm(a, 10),
  ...Object.fromEntries(
    ["abs", "sign", "ceil", "floor", "exp", "log1p", "sqrt", "cbrt", "sin", "cos"].map((f) => [f, Math[f]]),
  ),
};

const ofPresent = (reduce) => (values) => (present(values).length ? reduce(present(values)) : null);
const extreme = (pick) => ofPresent((values) => values.reduce((a, b) => (Number.isNaN(a) || pick(a, b) === b ? b : a)));
const [highest, lowest] = [extreme(Math.max), extreme(Math.min)];
const either = (tests) => (tests.some((x) => x !== null && x !== 0) ? 1 : tests.includes(null) ? null : 0);

/** What is no number meets no comparison, not even with an empty value. */
const comparing =
  (holds) =>
  ([a, b]) => {
    if (Number.isNaN(a) || Number.isNaN(b)) return 0;
    return a === null || b === null ? null : Number(holds(a, b));
  };
const equal = comparing((a, b) => a === b);

/** These take the list of arguments and the step's own value, and decide for themselves what is empty. */
const LENIENT = {
  and: (tests) => (tests.includes(0) ? 0 : tests.includes(null) ? null : 1),
  or: either,
  "<": comparing((a, b) => a < b),
  "<=": comparing((a, b) => a <= b),
  ">": comparing((a, b) => a > b),
  ">=": comparing((a, b) => a >= b),
  in: ([x, ...items]) => either(items.map((item) => equal([x, item]))),
  is: ([a, b]) => Number(a === b),
  cast: ([x], kind) => {
    if (x === null || kind === "number") return x;
    if (kind === "whole") return Number.isFinite(x) ? Math.trunc(x) : null;
    return Number.isNaN(x) ? null : Number(x !== 0);
  },
  /** Of the factors of a term, in which an empty one does not matter if the other is 0. */
  times: ([a, b]) => (a === 0 || b === 0 ? 0 : a === null || b === null ? null : a * b),
  coalesce: (values) => present(values)[0] ?? null,
  greatest: highest,
  least: lowest,
  case: (args) => {
    const met = args.findIndex((x, k) => k % 2 === 0 && k < args.length - 1 && x !== null && x !== 0);
    return met < 0 ? args.at(-1) : args[met + 1];
  },
  table: (places, { sizes, cells }) => fromJson(cells[places.reduce((cell, place, k) => cell * sizes[k] + place, 0)]),
  position: ([x], levels) => (x !== null && levels.includes(x) ? levels.indexOf(x) : null),
};

/** Over the whole shelf. */
const AGGREGATES = {
  avg: ofPresent((values) => total(values) / values.length),
  sum: ofPresent(total),
  median: ofPresent(median),
  min: lowest,
  max: highest,
  count: (values) => present(values).length,
};

export const spansShelf = (steps) => steps.some(({ op }) => op in AGGREGATES);

function column({ op, value }, inputs, rows, traits) {
  if (op === "price") return rows.map((row) => row.price);
  if (op === "level") return rows.map((row) => row.levels[value]);
  if (op === "trait") return Array(rows.length).fill(fromJson(traits[value]));
  if (op in AGGREGATES) return Array(rows.length).fill(AGGREGATES[op](inputs[0]));
  const compute = LENIENT[op] ?? ((values) => (values.includes(null) ? null : STRICT[op](...values)));
  const argumentsOn = (row) => inputs.map((input) => input[row]);
  return rows.map((_, row) => compute(argumentsOn(row), value));
}

/** Return the value of every step on every row of a shelf, for shoppers with these traits. */
export function evaluate(steps, rows, traits) {
  const results = [];
  for (const step of steps) {
    const inputs = step.args.map((place) => results[place]);
    results.push(column(step, inputs, rows, traits));
  }
  return results;
}
