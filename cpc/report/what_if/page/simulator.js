// From a list of products to what each sells.

import { Choice } from "./choice.js";
import { Utilities } from "./utilities.js";
import { addScaled, over } from "./vectors.js";

export class Simulator {
  constructor(data, shoppers) {
    this.size = data.size * shoppers.share;
    this.utilities = new Utilities(data, shoppers);
    this.choice = new Choice(shoppers);
    this.outside = data.outside ? [{ utility: new Float64Array(shoppers.count), nest: data.nests.at(-1) }] : [];
  }

  /** Return the share, units, revenue and profit of each product by its id, and the outside good's share and units. */
  sales(products, costs) {
    const options = this.utilities.options(products);
    const shareOf = this.choice.sharesOf([...options, ...this.outside]);
    const sold = (option) => {
      const share = shareOf(option);
      return { share, units: share * this.size };
    };
    const byProduct = products.map(({ id, price }, k) => {
      const { share, units } = sold(options[k]);
      const profit = costs[k] === null ? null : units * (price - costs[k]);
      return [id, { share, units, revenue: units * price, profit }];
    });
    return { products: new Map(byProduct), outside: this.outside.map(sold)[0] ?? null };
  }

  /**
   * Return a function from a price of one product to `own`, its earnings, and `all`, those of the counted products.
   * `marginsOf` gives what each product earns on a unit, and 0 where it is not counted.
   * The products that the price leaves as they are merge into one option for each nest, which is exact.
   */
  repricer(products, index, marginsOf) {
    const before = this.utilities.options(products);
    let merged = { key: null };
    return (price) => {
      const shelf = products.with(index, { ...products[index], price });
      const margins = marginsOf(shelf);
      const options = this.utilities.options(shelf).map((option, k) => ({ ...option, margin: margins[k] }));
      const stays = options.map((option, k) => k !== index && option.key === before[k].key);
      const key = String(margins.map((margin, k) => stays[k] && margin));
      if (key !== merged.key) merged = { key, options: this.merge(options.filter((_, k) => stays[k])) };
      const all = [...options.filter((_, k) => !stays[k]), ...merged.options];
      const shareOf = this.choice.sharesOf(all);
      const earned = (option) => this.size * (option.margin ?? 1) * shareOf(option, option.margins);
      return { own: earned(options[index]), all: all.reduce((sum, option) => sum + earned(option), 0) };
    };
  }

  /** Return an option for each nest of these and the outside good, with its mean margin in each draw. */
  merge(options) {
    return this.choice.nestsOf([...options, ...this.outside]).map(({ nest, members, odds, sum, inclusiveValue }) => {
      const earnings = new Float64Array(sum.length);
      for (const [k, { margin }] of members.entries()) if (margin) addScaled(earnings, margin, odds[k]);
      return { nest, utility: inclusiveValue(), margins: over(earnings, sum) };
    });
  }
}
