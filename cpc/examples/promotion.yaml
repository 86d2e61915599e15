# Orange juice: do displays and feature ads narrow the choice, or pass for a price cut? All data are simulated.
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
utility: [product, last_product, price, on_deal]
base: {product: Own Label}
choice:
  promotion: {display: display, feature: feature, price_cut: on_deal}
segments: 2

promotions:                    # for `cpc plan-promotions`
  products: product = 'Citra'
  cost: unit_cost
  objective: line              # the brand's own profit; a retailer would write `category`
  cut: 0.15
