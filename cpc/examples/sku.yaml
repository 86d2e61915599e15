# A tea category at SKU level: part-worths, segments and a line extension. All data are simulated.
datasets:
  panel:
    layout: scanner
    choices: data/purchases.csv
    shelf: data/shelf.csv
    products: data/products.csv
    people: data/households.csv
    columns: {person: household, product: sku, time: week}
    volume: cups               # what a pack counts for in equivalent volume
    # Everybody is new to the category in week 1, so no weeks are set aside to start the loyalties.
    # Two SKUs are first sold in week 79.
    periods: {estimation: [1, 78], forecast: [79, 104]}

variables:
  brand_loyalty: {loyalty: brand}
  flavour_loyalty: {loyalty: flavour}
utility: [brand, flavour, form, size, price, display, brand_loyalty, flavour_loyalty]
base: {brand: Own Label, flavour: black, form: bags, size: medium}
segments:
  count: [1, 2, 3, 4]          # CAIC chooses
  membership: [income, age]

scenarios:
  extension:                   # a new combination of known levels
    add:
      - {product: Evergreen chai, brand: Evergreen, flavour: chai, form: pyramids, size: medium,
         cups: 40, price: 3.19, display: 0, unit_cost: 1.70}

pricing:
  scenario: extension
  products: product = 'Evergreen chai'
  cost: unit_cost
  history: simulated           # the price lasts, and what people buy at it becomes their history
  prices: {from: 1.99, to: 5.49, step: 0.10}

line:                          # for `cpc optimize-line`: levels to try, each with its added cost
  attributes:
    flavour: {chai: 0, green: 0, mint: -0.05, rooibos: 0.05}
    form: {pyramids: 0, bags: -0.20, loose: -0.10}
