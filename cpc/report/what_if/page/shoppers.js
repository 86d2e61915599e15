// The draws of tastes, unpacked. They are in order of segment, and within it of kind of shopper.

/** The inverse of `packed` in tastes.py. */
function unpacked({ bytes, width, centre, spread, low, step }, count) {
  const values = new Float64Array(count).fill(centre);
  if (!width) return values;
  const text = atob(bytes);
  const view = new DataView(new ArrayBuffer(text.length));
  for (let k = 0; k < text.length; k++) view.setUint8(k, text.charCodeAt(k));
  for (let d = 0; d < count; d++) {
    if (width === 4) values[d] = view.getFloat32(4 * d, true);
    else values[d] += spread * Math.sinh(low + step * (width === 2 ? view.getUint16(2 * d, true) : view.getUint8(d)));
  }
  return values;
}

/** Return a function from a segment, or null for everybody, to its draws. `share` is its part of the market. */
export function shoppersFrom(tastes) {
  const count = tastes.groups.at(-1).end;
  const unpack = (column) => unpacked(column, count);
  const [coefficients, weights, numbers] = [
    tastes.coefficients.map(unpack),
    unpack(tastes.weights),
    unpack(tastes.numbers),
  ];
  const nestScales = [new Float64Array(count).fill(1), ...tastes.nests.map(unpack)];
  return (segment) => {
    const groups = tastes.groups.filter((group) => segment === null || group.segment === segment);
    const first = groups[0].start;
    const own = (values) => values.subarray(first, groups.at(-1).end);
    const sum = own(weights).reduce((a, b) => a + b, 0);
    return {
      count: own(weights).length,
      share: segment === null ? 1 : tastes.segments[segment],
      groups: groups.map(({ kind, start, end }) => ({ kind, start: start - first, end: end - first })),
      kinds: tastes.kinds,
      coefficients: coefficients.map(own),
      nestScales: nestScales.map(own),
      numbers: own(numbers),
      weights: own(weights).map((weight) => weight / sum),
    };
  };
}
