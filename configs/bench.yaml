# BENCH: the two datasets differ only by a scale, and past usage is no covariate. The data are simulated.
datasets:
  survey:
    layout: long
    choices: ../data/sample/conjoint.csv
    people: ../data/sample/respondents.csv
    columns: {person: respondent, occasion: task, product: profile, choice: chosen}
    outside: true
    variables:
      net_price: price
      last_brand: coalesce(brand = prior_brand, false)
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

utility: [inside, brand, zero_fat, fruit, milk, probiotic, vitamins, omega3, fiber, cup, net_price, last_brand]
base: {brand: Arden, milk: standard, cup: plain}
random: all
covariates: [low_income, small_family]
