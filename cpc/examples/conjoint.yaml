# Wireless earbuds: from a conjoint survey to a what-if page. All data are simulated.
datasets:
  survey:                      # a row per task and profile
    layout: long
    choices: data/answers.csv
    columns: {person: respondent, occasion: task, product: profile, choice: chosen}
    outside: true              # a task with no chosen row means "none of these"

utility: [inside, brand, noise_cancelling, water, battery_hours, price]
base: {brand: Arden, noise_cancelling: "off", water: unrated}
segments: 3

markets:
  today:
    products: data/today.csv   # a row per product on sale
    calibrate: known_share     # the forecast is made to match these shares
    availability: distribution # the share of shoppers who can find each product
    size: 120000               # shoppers a year

scenarios:
  cut:
    market: today
    set: [{where: "product = 'Arden Quiet'", price: 109}]
  launch:
    market: today
    add: [{product: Arden Sport, like: Arden Go, water: waterproof, price: 89, unit_cost: 38}]

pricing:
  market: today
  products:                    # yours, each with a price of its own
    go: product = 'Arden Go'
    quiet: product = 'Arden Quiet'
  cost: unit_cost
  prices: {from: 49, to: 179, step: 1}
