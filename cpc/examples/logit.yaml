# The benchmark for config.yaml: a logit with interactions. All data are simulated.
datasets:
  panel:
    layout: scanner
    choices: data/purchases.csv
    shelf: data/shelf.csv
    products: data/products.csv
    columns: {person: household, time: week}
    periods: {estimation: [1, 52], forecast: [53, 104]}

variables:
  last_product: {last: product}
utility: [product, last_product, price, on_deal, display, feature, "on_deal:display", "on_deal:feature"]
base: {product: Own Label}
segments: 2

promotions:                    # for `cpc plan-promotions`
  products: product = 'Citra'
  cost: unit_cost
  cut: 0.15
