datasets:
  survey:
    layout: long
    choices: survey.csv
    people: respondents.csv
    columns:
      person: respondent
      occasion: task
      product: profile
    outside: true
    variables:
      loyal: coalesce(brand = prior, false)
  shop:
    layout: scanner
    choices: purchases.csv
    shelf: shelf.csv
    products: products.csv
    people: households.csv
    stores: stores.csv
    columns:
      person: household
      occasion: trip
      time: week
    outside: other
    variables:
      loyal:
        last: brand
        initial: prior
    periods:
      estimation:
      - 2
      - 8
      later:
      - 9
      - 12
    holdout: household % 4 = 0
utility:
- inside
- brand
- large
- price
- loyal
base:
  brand: A
random:
- brand[B]
- price
covariates:
  price:
  - income
shifters:
  shop:
  - inside
pricing:
  products: brand = 'C'
  cost: 0.4
  prices:
    from: 0.6
    to: 1.6
    step: 0.1
