# Purchases alone, with only the terms that they identify. The data are simulated.
datasets:
  market:
    layout: scanner
    choices: ../data/sample/purchases.csv
    shelf: ../data/sample/shelf.csv
    products: ../data/sample/products.csv
    people: ../data/sample/households.csv
    stores: ../data/sample/stores.csv
    columns: {person: household, occasion: trip, time: week}
    outside: regular yogurt
    variables:
      net_price: price - other_price
      last_brand: {last: brand, initial: prior_brand}
    periods: {estimation: [1, 24], after_exit: [25, 30], after_launch: [31, 36]}
    holdout: household > 500

utility: [inside, brand, zero_fat, fruit, cup, net_price, last_brand]
base: {brand: Arden, cup: plain}
random: all
covariates: [log_recency, spend, log_frequency, low_income, small_family]
