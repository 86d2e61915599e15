// The prices that the evidence covers, and those that a slider offers.

/** How far a slider goes beyond the evidence, as a part of its span. */
const BEYOND = 0.15;

const spanning = (ranges) => [Math.min(...ranges.map(([low]) => low)), Math.max(...ranges.map(([, high]) => high))];

/** Return the lowest and highest price at which the fit saw such a product, as `prices_seen_for` does; or null. */
export function pricesSeen({ seen }, { levels }) {
  const inEachDataset = seen.map(({ overall, byOrigin, byLevel }) => {
    const ranges = [overall, ...byLevel.map(({ menu, ranges }) => ranges[levels[menu]])];
    if (byOrigin[levels[0]] || ranges.includes(null)) return byOrigin[levels[0]];
    const [low, high] = [Math.max(...ranges.map(([low]) => low)), Math.min(...ranges.map(([, high]) => high))];
    return low <= high ? [low, high] : null;
  });
  if (inEachDataset.some(Boolean)) return spanning(inEachDataset.filter(Boolean));
  return seen.length ? spanning(seen.map(({ overall }) => overall)) : null;
}

export function isUnseen(data, product) {
  const seen = pricesSeen(data, product);
  return seen !== null && (product.price < seen[0] - 1e-9 || product.price > seen[1] + 1e-9);
}

/** Return a slider's ends and step. It spans the evidence and the baseline's price, and stretches to a typed one. */
export function sliderRange(data, product) {
  const anchors = [...(pricesSeen(data, product) ?? []), data.products[product.like]?.price ?? product.price];
  const [least, most] = [Math.min(...anchors), Math.max(...anchors)];
  const reach = Math.max(BEYOND * (most - least), 0.1 * most, 10 * data.priceStep);
  const onGrid = (round, price) =>
    Number((round(Number((price / data.priceStep).toFixed(6))) * data.priceStep).toPrecision(12));
  return {
    low: onGrid(Math.floor, Math.min(Math.max(least - reach, least / 2), product.price)),
    high: onGrid(Math.ceil, Math.max(most + reach, product.price)),
    step: data.priceStep,
  };
}
