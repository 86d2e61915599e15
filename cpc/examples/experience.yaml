# Ice cream: hundreds of SKUs with no constants, so that a new flavour can be forecast. All data are simulated.
datasets:
  panel:
    layout: scanner
    choices: data/purchases.csv
    shelf: data/shelf.csv
    products: data/products.csv
    columns: {person: household, time: week}
    # Weeks 1 to 13 only start the experience. Matcha is first sold in week 66.
    periods: {estimation: [14, 65], forecast: [66, 78]}

utility: [price, display, feature]
experience: {attributes: [brand, flavour, size], window: 52}

scenarios:
  lavender:                    # a flavour that nobody has seen
    add:
      - {product: Brookdale lavender pint, brand: Brookdale, flavour: lavender, size: pint,
         price: 2.99, regular_price: 2.99, display: 1, feature: 0}
