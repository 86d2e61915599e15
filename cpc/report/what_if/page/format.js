// Numbers as a manager reads them. Money has no symbol, since the spec names no currency.

const formats = new Map();

export function fixed(value, digits) {
  if (!formats.has(digits)) {
    formats.set(
      digits,
      new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
    );
  }
  const text = formats.get(digits).format(Math.abs(value));
  return value < 0 && /[1-9]/.test(text) ? `−${text}` : text;
}

export const UNKNOWN = "–";

export const percent = (share) => `${fixed(100 * share, 1)}%`;

/** With three digits or so. */
export function brief(value) {
  const [unit, letter] = [
    [1e9, "bn"],
    [1e6, "m"],
    [1e3, "k"],
  ].find(([size]) => Math.abs(value) >= size) ?? [1, ""];
  return `${Number((value / unit).toPrecision(3))}${letter}`.replace("-", "−");
}

/** A change, with its sign unless it rounds to nothing. */
export function signed(value, format) {
  const text = format(Math.abs(value));
  return /[1-9]/.test(text) ? `${value < 0 ? "−" : "+"}${text}` : text;
}

/** Return how each measure, and a change in it, is written in a market of this size and price level. */
export function formatsFor({ size, products, priceStep }) {
  const typicalPrice = Math.max(priceStep, ...products.map(({ price }) => price));
  const ofTotal = (whole) => {
    const level = (value) => fixed(value, Math.max(0, Math.min(6, 4 - Math.floor(Math.log10(whole)))));
    const short = (value) => (Math.abs(value) < 10_000 ? level(value) : brief(value));
    return { level, change: level, brief: short, briefChange: short };
  };
  const [units, money] = [ofTotal(size), ofTotal(size * typicalPrice)];
  const decimalsOf = (value) => [0, 2, 3, 4, 5].find((digits) => Number(value.toFixed(digits)) === value) ?? 6;
  const digitsOf = (price) => Math.max(decimalsOf(price), decimalsOf(priceStep));
  return {
    digitsOf,
    price: (price) => fixed(price, digitsOf(price)),
    measures: {
      share: {
        level: percent,
        change: (value) => `${fixed(100 * value, 1)} points`,
        brief: percent,
        briefChange: (value) => fixed(100 * value, 1),
      },
      units,
      revenue: money,
      profit: money,
    },
  };
}

/** Return round numbers within a range, at most about this many. */
export function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}
