# Detergent: when households buy, and what a promotion adds once they have stocked up. All data are simulated.
datasets:
  panel:
    layout: scanner
    choices: data/purchases.csv
    trips: data/trips.csv        # every store visit, with or without a purchase
    shelf: data/shelf.csv
    products: data/products.csv
    people: data/households.csv
    columns: {person: household, occasion: trip, time: week}
    # Weeks 1 to 20 only start the loyalties and inventories.
    periods: {estimation: [21, 64], forecast: [65, 84]}
    holdout: household % 4 = 0

variables:
  price_per_load: price / loads
  brand_loyalty: {loyalty: brand}
utility: [brand, size, price_per_load, display, feature, brand_loyalty]
base: {brand: Own Label, size: small}
initial_shares: true             # so that tastes shown in weeks 1 to 20 do not pass for loyalty

incidence:
  utility: [first_opportunity, inventory, attractiveness, big_trip]
  quantity: loads
  rate: loads_per_week           # without it, rates are computed from the purchases

scenarios:
  promotion:                     # one week's deal on one brand
    set:
      - {where: brand = 'Aster' AND week = 67, price: regular_price * 0.75, display: 1, feature: 1}

promotions:
  products: brand = 'Aster'
  cost: unit_cost
  objective: category            # the retailer's profit on all brands
