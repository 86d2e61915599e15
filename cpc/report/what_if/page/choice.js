// The nested logit, of which the logit is the case with one nest. An option has a `nest`, and a `utility` in each draw.

import { areModerate, dot, expOf, highestOf, logOf, over, sumOf, times } from "./vectors.js";

export class Choice {
  constructor({ count, nestScales, weights }) {
    this.scales = nestScales;
    this.weights = weights;
    this.zeros = new Float64Array(count);
    this.remembered = new WeakMap();
  }

  /** Return each nest with its `members`, their `odds` and the `sum` of those, and a way to its inclusive value. */
  nestsOf(options) {
    return [...new Set(options.map((option) => option.nest))].map((nest) => {
      const members = options.filter((option) => option.nest === nest);
      const utilities = members.map((option) => option.utility);
      const scales = this.scales[nest];
      let shifts = this.zeros;
      let odds = utilities.map((utility) => this.oddsOf(utility, nest));
      let sum = sumOf(odds);
      if (!areModerate(sum)) {
        shifts = highestOf(utilities);
        odds = utilities.map((utility) => expOf(utility, shifts, scales));
        sum = sumOf(odds);
      }
      return { nest, members, odds, sum, inclusiveValue: () => logOf(sum, shifts, scales) };
    });
  }

  /** Return a function from an option to its share, in which each draw may count by an amount of its own. */
  sharesOf(options) {
    const nests = this.nestsOf(options);
    const upper = nests.length > 1 && this.nestsOf(nests.map((own) => ({ nest: 0, utility: own.inclusiveValue() })))[0];
    const weights = nests.map(({ sum }, n) =>
      over(upper ? times(this.weights, over(upper.odds[n], upper.sum)) : this.weights, sum),
    );
    return (option, amounts) => {
      const n = nests.findIndex(({ nest }) => nest === option.nest);
      const odds = nests[n].odds[nests[n].members.indexOf(option)];
      return dot(odds, amounts ? times(weights[n], amounts) : weights[n]);
    };
  }

  /** Most utilities last from one shelf to the next, so their exponentials are kept. */
  oddsOf(utility, nest) {
    if (this.remembered.get(utility)?.nest !== nest) {
      this.remembered.set(utility, { nest, odds: expOf(utility, this.zeros, this.scales[nest]) });
    }
    return this.remembered.get(utility).odds;
  }
}
