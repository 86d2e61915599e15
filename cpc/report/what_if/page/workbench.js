// What the reader has set, and what follows from it. Products are never changed in place, so lists can be kept.
// A product's `levels` are its origin, which stands for all that has no control, and then a place in each menu.

import { evaluate } from "./formulas.js";
import { shoppersFrom } from "./shoppers.js";
import { Simulator } from "./simulator.js";
import { NoAnswer } from "./utilities.js";

export const MEASURES = ["share", "units", "revenue", "profit"];
const NOTHING = { share: 0, units: 0, revenue: 0, profit: 0 };

export const onSale = (products) => products.filter((product) => !product.removed);

export class Workbench {
  constructor(data) {
    this.data = data;
    this.shoppersOf = shoppersFrom(data.tastes);
    this.baseline = data.products.map(({ name, price, levels, availability, costStep }, id) => {
      return { id, like: id, name, price, levels, availability, costStep, cost: null, added: false, removed: false };
    });
    this.nextId = this.baseline.length;
    this.products = this.baseline;
    this.yours = new Set(this.baseline.filter(({ id }) => data.products[id].yours).map(({ id }) => id));
    this.chosenId = [...this.yours][0] ?? 0;
    this.editedId = null;
    /** By id, the costs that the reader has typed for products to which the spec gives none. */
    this.typedCosts = new Map();
    this.kept = [];
    this.pickSegment(null);
  }

  get chosen() {
    return this.product(this.chosenId);
  }

  /** The ids that totals cover: the reader's own products or, failing any, the chosen one. */
  get counted() {
    return this.yours.size ? this.yours : new Set([this.chosenId]);
  }

  product(id) {
    return this.products.find((product) => product.id === id);
  }

  pickSegment(segment) {
    this.segment = segment;
    this.simulator = new Simulator(this.data, this.shoppersOf(segment));
    this.outcomes = new WeakMap();
  }

  typeCost(id, cost) {
    this.typedCosts.set(id, cost);
    this.outcomes = new WeakMap();
  }

  /** Make these products the scenario. */
  open(products) {
    this.products = products;
    if (!this.chosen || this.chosen.removed) this.chosenId = onSale(products)[0].id;
  }

  change(id, changes) {
    this.open(this.products.map((product) => (product.id === id ? { ...product, ...changes } : product)));
  }

  /** Add a copy of the chosen product, and choose it. */
  add() {
    const id = this.nextId++;
    let name = "New product";
    for (let n = 2; this.isTaken(name); n++) name = `New product ${n}`;
    if (this.yours.has(this.chosenId)) this.yours.add(id);
    const [model, cost] = [this.chosen, this.costOf(this.chosen)];
    this.products = [...this.products, { ...model, id, name, added: true }];
    this.takeAfter(id, model.like, cost);
    this.chosenId = id;
    this.editedId = id;
  }

  /** Make a new product `like` one of the baseline, or like none, at this unit cost. */
  takeAfter(id, like, cost) {
    const count = this.baseline.length;
    // A scenario cannot empty a cell of the product that it copies.
    const filled = (level, k) => {
      const isEmpty = k > 0 && level === this.data.attributes[k - 1].values.length;
      return isEmpty && like !== null ? this.baseline[like].levels[k] : level;
    };
    const levels = this.product(id)
      .levels.map(filled)
      .with(0, count + (like ?? count));
    this.change(id, { like, levels, cost: null });
    if (this.costOf(this.product(id)) !== cost) this.change(id, { cost });
  }

  remove(id) {
    if (this.product(id).added) this.open(this.products.filter((product) => product.id !== id));
    else this.change(id, { removed: true });
  }

  /** It replaces any of the same name. */
  keep(scenario) {
    const index = this.kept.findIndex(({ name }) => name === scenario.name);
    this.kept = index < 0 ? [...this.kept, scenario] : this.kept.with(index, scenario);
  }

  forget(name) {
    this.kept = this.kept.filter((scenario) => scenario.name !== name);
  }

  isTaken(name, exceptId) {
    return this.data.adding.reserved.includes(name) || this.products.some((p) => p.name === name && p.id !== exceptId);
  }

  /** Return each product's unit cost, or null where it is unknown. */
  costs(products) {
    const { costSteps, outside } = this.data;
    const values = evaluate(costSteps, outside ? [...products, outside] : products, []);
    return products.map((product, row) => {
      const given = product.costStep === null ? null : values[product.costStep][row];
      return product.cost ?? (Number.isFinite(given) ? given : (this.typedCosts.get(product.like) ?? null));
    });
  }

  costOf(product, products = this.products) {
    const shelf = onSale(products);
    return this.costs(shelf)[shelf.indexOf(product)] ?? null;
  }

  /** Return the sales of a list of products, or the `problem` that they have none. */
  outcome(products = this.products) {
    if (!this.outcomes.has(products)) {
      try {
        const shelf = onSale(products);
        this.outcomes.set(products, this.simulator.sales(shelf, this.costs(shelf)));
      } catch (error) {
        if (!(error instanceof NoAnswer)) throw error;
        this.outcomes.set(products, { problem: error.message });
      }
    }
    return this.outcomes.get(products);
  }

  /** Return each measure summed over some ids, or null where it is unknown. A product that is not on sale adds 0. */
  total(products, ids) {
    const outcome = this.outcome(products);
    const sum = (measure) => {
      const values = [...ids].map((id) => (outcome.products.get(id) ?? NOTHING)[measure]);
      return values.includes(null) ? null : values.reduce((a, b) => a + b, 0);
    };
    return Object.fromEntries(MEASURES.map((measure) => [measure, outcome.problem ? null : sum(measure)]));
  }
}
