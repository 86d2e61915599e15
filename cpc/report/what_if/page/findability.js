// Which shoppers can find a product that is not everywhere. This repeats `Absent` in cpc/forecast/markets/terms.py.

const primes = [2];

function primeAt(place) {
  for (let n = primes.at(-1) + 1; primes.length <= place; n++) {
    if (primes.every((prime) => n % prime)) primes.push(n);
  }
  return primes[place];
}

/** Return a test of a shopper's number. `place` counts the market's products, and then those that were added. */
export function foundBy(place, availability) {
  const stride = Math.sqrt(primeAt(place));
  return (number) => {
    const mark = (number + 0.5) * stride;
    return mark - Math.floor(mark) < availability;
  };
}
