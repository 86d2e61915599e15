// Loops over the draws of tastes. Each is a small function of its own, which browsers compile best.

export function addScaled(target, factor, values, start = 0, end = values.length) {
  for (let d = start; d < end; d++) target[d] += factor * values[d];
}

export function dot(a, b) {
  let sum = 0;
  for (let d = 0; d < a.length; d++) sum += a[d] * b[d];
  return sum;
}

export function times(a, b) {
  const result = new Float64Array(a.length);
  for (let d = 0; d < a.length; d++) result[d] = a[d] * b[d];
  return result;
}

export function over(a, b) {
  const result = new Float64Array(a.length);
  for (let d = 0; d < a.length; d++) result[d] = a[d] / b[d];
  return result;
}

export function sumOf(vectors) {
  const sum = new Float64Array(vectors[0].length);
  for (const values of vectors) addScaled(sum, 1, values);
  return sum;
}

export function highestOf(vectors) {
  const top = vectors[0].slice();
  for (const values of vectors) for (let d = 0; d < top.length; d++) if (values[d] > top[d]) top[d] = values[d];
  return top;
}

/** exp((values - shifts) / scales) */
export function expOf(values, shifts, scales) {
  const result = new Float64Array(values.length);
  for (let d = 0; d < values.length; d++) result[d] = Math.exp((values[d] - shifts[d]) / scales[d]);
  return result;
}

/** The inverse of `expOf`. */
export function logOf(values, shifts, scales) {
  const result = new Float64Array(values.length);
  for (let d = 0; d < values.length; d++) result[d] = shifts[d] + scales[d] * Math.log(values[d]);
  return result;
}

/** Whether all are far from the smallest and the largest number that can be held. */
export function areModerate(values) {
  for (let d = 0; d < values.length; d++) if (!(values[d] > 1e-250 && values[d] < 1e250)) return false;
  return true;
}
