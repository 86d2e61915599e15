// From products to their utility in each draw of tastes. Whatever an edit leaves as it was is not computed again.

import { foundBy } from "./findability.js";
import { evaluate, spansShelf } from "./formulas.js";
import { addScaled } from "./vectors.js";

/** A shelf on which the model has no answer. Its message is for the reader. */
export class NoAnswer extends Error {}

/** Holds the values that were asked for last. */
class Recent extends Map {
  constructor(most) {
    super();
    this.most = most;
  }

  obtain(key, compute) {
    const value = this.get(key) ?? compute();
    this.delete(key);
    this.set(key, value);
    if (this.size > this.most) this.delete(this.keys().next().value);
    return value;
  }
}

export class Utilities {
  constructor(data, shoppers) {
    this.data = data;
    this.shoppers = shoppers;
    const priced = [];
    for (const { op, args } of data.steps) priced.push(op === "price" || args.some((step) => priced[step]));
    this.isPriced = data.terms.map(({ step }) => priced[step]);
    this.compares = spansShelf(data.steps);
    this.designs = new WeakMap();
    this.lasting = new Recent(2 * data.products.length + 20);
    this.whole = new Recent(2 * data.products.length + 50);
  }

  /** Return each product's `nest` and `utility`, and a `key` that is equal where the utility is. */
  options(products) {
    const { outside, nests } = this.data;
    if (this.compares) this.design(products, outside ? [outside] : []);
    else this.design(products.filter((product) => !this.designs.has(product)));
    let nextPlace = this.data.products.length;
    return products.map((product) => {
      const { values, pricedKey, lastingKey } = this.designs.get(product);
      const place = product.added ? nextPlace++ : product.id;
      const reach = `${lastingKey} ${product.availability < 1 && [place, product.availability]}`;
      const lasting = () => this.withTerms(this.bars(place, product.availability), values, false);
      const key = `${reach} ${pricedKey}`;
      const utility = this.whole.obtain(key, () => this.withTerms(this.lasting.obtain(reach, lasting), values, true));
      return { key, utility, nest: nests[product.levels[0]] };
    });
  }

  /** Find each product's value of each term, for each kind of shopper. */
  design(products, otherRows = []) {
    const { steps, terms } = this.data;
    const results = this.shoppers.kinds.map((traits) => evaluate(steps, [...products, ...otherRows], traits));
    for (const [row, product] of products.entries()) {
      const values = results.map((own) => terms.map(({ step }) => own[step][row]));
      const lacking = terms.find((_, k) => values.some((own) => !Number.isFinite(own[k])));
      if (lacking) {
        throw new NoAnswer(`The model has no value of “${lacking.name}” for ${product.name} as it is set here.`);
      }
      const keyOf = (priced) => String(values.map((own) => own.filter((_, k) => this.isPriced[k] === priced)));
      this.designs.set(product, { values, pricedKey: keyOf(true), lastingKey: keyOf(false) });
    }
  }

  /** Return a utility with those terms added that the price enters, or with the others. */
  withTerms(before, values, priced) {
    const utility = before.slice();
    for (const { kind, start, end } of this.shoppers.groups) {
      for (const [k, value] of values[kind].entries()) {
        if (value && this.isPriced[k] === priced) addScaled(utility, value, this.shoppers.coefficients[k], start, end);
      }
    }
    return utility;
  }

  /** Return the utility that keeps a product from the shoppers who cannot find it. */
  bars(place, availability) {
    const { count, numbers } = this.shoppers;
    const [utility, finds] = [new Float64Array(count), foundBy(place, availability)];
    if (availability < 1) for (let d = 0; d < count; d++) if (!finds(numbers[d])) utility[d] = this.data.barred;
    return utility;
  }
}
