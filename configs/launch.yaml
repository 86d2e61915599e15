# A retailer launches its own Greek yogurt. All data are simulated.
datasets:
  survey:                      # a conjoint survey: a row per task and profile
    layout: long
    choices: ../data/sample/conjoint.csv
    people: ../data/sample/respondents.csv
    columns: {person: respondent, occasion: task, product: profile, choice: chosen}
    outside: true              # a task with no chosen row means "none of these"
    variables:
      net_price: price
      last_brand: coalesce(brand = prior_brand, false)
  market:                      # loyalty-card purchases: a row per product bought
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
    holdout: household > 500   # never fitted

utility: [inside, brand, zero_fat, fruit, milk, probiotic, vitamins, omega3, fiber, cup, net_price, last_brand]
base: {brand: Arden, milk: standard, cup: plain}
random: all                    # every coefficient differs between people
covariates: [log_recency, spend, log_frequency, low_income, small_family]
shifters:                      # where purchases may differ from survey answers
  market: [inside, fruit, net_price, last_brand]

scenarios:
  launch:                      # the own label on the shelves of the weeks before it was there
    period: after_exit
    add:
      - {product: Own plain, like: Corfu plain 0%, brand: Own Label, milk: standard, price: 0.85, unit_cost: 0.40}
      - {product: Own fruit, like: Corfu fruit 0%, brand: Own Label, milk: standard, price: 0.85, unit_cost: 0.40}

pricing:
  scenario: launch
  products: brand = 'Own Label'
  cost: unit_cost
  history: simulated           # the price lasts, and what people buy at it becomes their history
  prices: {from: 0.50, to: 1.50, step: 0.01}
  below: {products: brand = 'Corfu', by: 0.10}
  cross_shopping: [{gap: 0.05, share: 0.10}, {gap: 0.20, share: 0.05}]

line:                          # for `cpc optimize-line`: levels to try, each with its added cost
  attributes:
    zero_fat: {0: 0, 1: 0}
    milk: {standard: 0, natural: 0.02, organic: 0.10}
    probiotic: {0: 0, 1: 0.02}
    fiber: {0: 0, 1: 0.02}
    cup: {plain: 0, split: 0.05, topped: 0.08}
  where: {cup: fruit = 1}      # only the fruit flavour gets another cup
