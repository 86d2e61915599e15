# From a survey and receipts to a price for a new own label. All data are simulated.
datasets:
  survey:
    layout: long
    choices: data/survey.csv
    columns: {person: respondent, occasion: task, product: profile, choice: chosen}
    outside: true
  market:
    layout: scanner
    choices: data/receipts.csv
    shelf: infer
    columns: {person: Card No, occasion: receipt, time: date, product: item, units: qty}
    outside: regular yogurt
    periods: {estimation: [2024-01-01, 2024-06-16], forecast: [2024-06-17, 2024-07-28]}
    holdout: 0.25

utility: [inside, brand, zero_fat, fruit, price]
base: {brand: Arden}
random: [inside, brand, fruit]
shifters: {market: [inside, price]}

scenarios:
  launch:
    add: [{product: Own plain, like: Corfu plain 0%, brand: Own Label, price: 0.85}]
pricing:
  scenario: launch
  products: brand = 'Own Label'
  cost: 0.40
  history: simulated
