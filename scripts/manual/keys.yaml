# What each key of the spec means, by the class of its section in cpc/spec. Links start from docs/reference.
Spec:
  heading: The top level
  about: A spec needs only `datasets` and `utility`. The last five keys ask questions of a fit, so editing them needs no new one.
  keys:
    datasets: Your data, with a name for each dataset.
    variables: "[New columns](data.md#variables) for every dataset. They are computed before a dataset's own."
    utility: >-
      The terms. Each is a column or variable, an interaction `a:b`, `product` for a constant for each product, or `inside`, which is 1
      for all but the outside good. Text columns, and any named in `base`, become levels. A term that a dataset lacks is zero there.
    base: >-
      For a column, the level whose coefficient is zero. The default is the most often chosen. Without `inside`, the outside good is the
      base of `product`. In `brand:price` without `price`, the base brand keeps its slope.
    random: The terms or levels whose coefficients differ between people, or `all`. They are normal unless a map says otherwise.
    correlated: Whether the random coefficients have a full covariance.
    wtp_space: The price's term. The other tastes are then [amounts of money](../methods/model.md#tastes-in-money).
    covariates: People's columns that move the mean of every coefficient, or a map from a term to its own columns.
    center: Whether covariates are centred on the target's people, or on each dataset's own.
    segments: The number of [latent classes](../how-to/segments.md#segments), or a list to choose from. The default is 1.
    shifters: >-
      For a dataset, the terms or levels whose means [differ from the reference's](../methods/model.md#fusion). With `auto`, for one
      dataset or for all, cpc chooses them.
    same_people: The datasets in which [one id is one person](../methods/model.md#the-same-people-in-several-datasets), with one set of tastes.
    instruments: For a column such as `price`, the [columns that move it but not demand](../how-to/shocks.md#instruments).
    initial_shares: >-
      Whether what people bought before the fit moves their tastes and their segment, so that it
      [does not pass for loyalty](../how-to/segments.md#weeks-that-only-start-the-loyalties).
    reference: The dataset whose scale is 1. The default is the first that is fitted.
    target: The dataset to forecast and to price. The default is the last.
    choice: The rule that turns utilities into probabilities.
    experience: Adds [attractions that are learnt from shopping](../how-to/experience.md).
    incidence: Adds [the decision to buy now](../how-to/incidence.md).
    start: Starting values, by [parameter name](spec.md#parameter-names).
    fixed: Parameters to hold at a value, by name.
    estimation: How the model is fitted.
    markets: Shelves that you write yourself, by name.
    scenarios: Changes to the shelves, by name.
    pricing: The question for `cpc optimize-price`.
    line: The question for `cpc optimize-line`.
    promotions: The question for `cpc plan-promotions`.
DatasetSpec:
  heading: datasets.NAME
  about: "[Data](data.md) shows sample rows of each layout. Paths are relative to the spec."
  keys:
    layout: What [a row of `choices`](data.md#layouts) is.
    choices: The main file, with what people chose.
    shelf: >-
      In the scanner layout, what was on offer, or [`infer`](../how-to/receipts.md) to build that from the receipts. A shelf without a
      store column serves all stores.
    design: In the design layout, the concepts that each task showed.
    promotions: In the scanner layout, [the products that were promoted](../how-to/receipts.md#promotions), by store and time.
    products: A file of the products' attributes. The wide layout also takes a list of names, or a map from choice code to name.
    people: A file with a row for each person.
    stores: A file with a row for each store.
    trips: In the scanner layout, [every visit](../how-to/incidence.md#trips), with or without a purchase.
    columns: The column of each [role](data.md#roles). A role defaults to the column of its own name, and `false` turns it off.
    varying: >-
      In the wide layout, each attribute's pattern of columns, or a map from product to column. A product that the map leaves out gets
      0, with a note.
    where: A [condition](expressions.md) for the rows of `choices` to keep.
    outside: >-
      With `true`, an occasion with no chosen row chose none. With a name, that product is the outside good, and this is the only
      form for the scanner layout. The outside good's utility is 0.
    variables: "[New columns](data.md#variables) for this dataset."
    periods: >-
      Each period's `[first, last]` of `time`, as numbers or ISO dates. The one called `estimation` is fitted. Earlier rows only start the
      history, and need no shelf. Without periods, all rows are fitted.
    week_starts: In the scanner layout, the day on which [a week](data.md#dates-in-a-shelf) begins.
    holdout: >-
      The people who are never fitted, as a condition or as a fraction that `estimation.seed` draws. A condition may also take
      [single tasks](data.md#holdout-tasks).
    volume: A column or expression for what a unit counts for in [equivalent volume](../how-to/segments.md#line-extensions).
    fit: >-
      With `false`, the dataset is forecast but never fitted, with the reference's scale and no shift. A long or wide file then needs no
      choice column. For a new shelf, [a market](../how-to/markets.md) is simpler, and has the target's scale and shifts.
    answers: In the wide and design layouts, the pattern of the columns with each task's choice, such as `Q{task}`.
    none: The [answers](data.md#none-and-skipped-tasks) that mean "none of these".
    skipped: The answers that mark a task as not answered.
    dual_response: What [none is compared with](../how-to/answers.md#dual-response-none) in the second answer.
    task_weight: How many choices [an allocation](../how-to/answers.md#allocations) is worth.
    levels: For a column of codes, their labels or amounts. A list is for the codes 1, 2 and so on.
    confirmed: Columns that are what the spec takes them for, though they [look like something else](data.md#data-that-look-like-something-else).
    read: How the files are read.
    rules: What to do about rows that cannot be used as they are.
    infer: How a missing shelf is inferred.
    usage: Gives each person a [recency, frequency and spend](../how-to/receipts.md#recency-frequency-and-spend).
ByFile:
  heading: datasets.NAME.columns.ROLE
  about: "Where files have different names for one role, give it file by file, as in `person: {choices: id, people: panelist}`."
  keys:
    choices: The role's column in the main file.
    shelf: Its column in the shelf.
    trips: Its column in the file of trips.
    design: Its column in the design.
    promotions: Its column in the file of promotions.
    products: Its column in the file of products.
    people: Its column in the file of people.
    stores: Its column in the file of stores.
Read:
  heading: datasets.NAME.read
  about: "`read` takes [the options below](#options-for-reading) for all of a dataset's files. These keys give options to one file."
  keys:
    choices: Options for the main file.
    shelf: Options for the shelf.
    trips: Options for the file of trips.
    design: Options for the design.
    promotions: Options for the file of promotions.
    products: Options for the file of products.
    people: Options for the file of people.
    stores: Options for the file of stores.
ReadOptions:
  heading: Options for reading
  about: Each option overrides one of the guesses that [Files](files.md) describes.
  keys:
    sheet: The sheet of a workbook.
    encoding: The text's encoding, such as `windows-1250`.
    separator: The character between values, or `tab`.
    decimal: The decimal mark.
    header_row: The row with the columns' names, counted from 1.
    first_row: The first row of data.
    dates: How dates are written.
    missing: More values that mean an empty cell.
    text: Columns to keep as text.
    labels: With `false`, SPSS and Stata codes are read in place of their labels.
    merge_levels: With `false`, levels that differ only in case or spaces stay apart.
Rules:
  heading: datasets.NAME.rules
  about: "[Rules](../how-to/receipts.md#rules) explains each value. A note counts the rows that a rule changes."
  keys:
    returns: What to do with a line that has negative units.
    zero_units: What to do with a purchase of no units.
    repeated_lines: What to do with a product that is listed twice in one occasion.
    missing_people: What to do with people who lack a row, or a column that the model reads.
    promotion_conflicts: What to do where the file of promotions lists one shelf row with different values.
    unknown_promotions: What to do with a store that the file of promotions never names.
Infer:
  heading: datasets.NAME.infer
  about: "These keys apply under [`shelf: infer`](../how-to/receipts.md)."
  keys:
    columns: "More columns to infer as the price is, or a map to expressions such as `{price: amount / units}`."
    nearby: A product is on offer within this many weeks of one of its sales.
    top: >-
      How many products keep their names. They are those with the most units until the end of estimation, and the rest become the outside
      good, `other`. By default all are kept.
    pool: >-
      Columns of `products`. The products beyond `top` then form one product for each combination, with its members' mean of a number, and
      the level `mixed` where they differ.
Usage:
  heading: datasets.NAME.usage
  about: These keys say how [recency, frequency and spend](../how-to/receipts.md#recency-frequency-and-spend) are measured.
  keys:
    weeks: How many weeks before estimation to look back.
    spend: The amount of a line. The default is its price times its units.
    from: Another dataset, whose purchases give the figures of the people with the same ids.
Last:
  heading: A last purchase
  about: A variable of this form is 1 for each level that the person bought on their latest earlier occasion with an inside purchase.
  keys:
    last: The column whose levels are remembered.
    initial: A column of the people, with the level to remember before their first purchase.
Loyalty:
  heading: A loyalty
  about: A variable of this form is a [smoothed share of earlier purchases](../methods/history.md#loyalty).
  keys:
    loyalty: The column whose levels are remembered.
    smoothing: The weight of the past. Without this key it is estimated as `smoothing(NAME)`, and shared by segments and datasets.
    start: Whether all levels start equal, or the first purchase sets them.
Segments:
  heading: segments
  about: "`segments: 3` and `segments: [1, 2, 3]` are short for `count`. See [Segments](../how-to/segments.md#segments)."
  keys:
    count: The number of segments, or a list to choose from.
    criterion: The information criterion that chooses.
    membership: People's columns that move the log-odds of each segment against the first.
Rule:
  heading: choice
  about: Give exactly one of these keys, or leave `choice` out for the logit.
  keys:
    probit: A [probit whose errors last](../how-to/experience.md#the-probit) from one occasion to the next.
    promotion: A mixture of the ways in which [displays and feature ads work](../how-to/promotions.md).
    nested: A [nested logit](../methods/model.md#nested-logit), with the products of each nest.
Probit:
  heading: choice.probit
  about: Each product always has an error of its own.
  keys:
    attributes: Columns whose levels have errors too.
Promotion:
  heading: choice.promotion
  about: Each key names a column of 0 and 1.
  keys:
    display: Whether the product is on display.
    feature: Whether it is in a feature ad.
    price_cut: Whether its price is cut. This must also be a term of `utility`.
Experience:
  heading: experience
  about: See [Hundreds of SKUs](../how-to/experience.md).
  keys:
    attributes: The products' columns whose levels gain attraction. One that is made from the price rules out `pricing`.
    window: How far back purchases make a level familiar, in units of `time`, or in weeks if that is a date.
    datasets: The datasets in which it applies. The default is all, so list them to leave a survey out.
Incidence:
  heading: incidence
  about: See [When to buy](../how-to/incidence.md).
  keys:
    utility: The [terms](../how-to/incidence.md#terms) of the decision to buy now.
    quantity: The size of a pack. The default is the dataset's `volume`, or else 1.
    rate: A column or expression for what each person uses in a week, which must be above 0. By default it is computed from their purchases.
    category_price: The column that the term of this name averages. The default is the price.
    window: The length of the moving means, in weeks.
    season: A yearly cycle in consumption.
    clip: The inventory's lower and upper limits, which apply after each change.
    method: Whether the two levels are fitted [together or in turn](../how-to/incidence.md#joint-and-sequential-fits).
Season:
  heading: incidence.season
  about: Consumption is multiplied by `1 + amplitude cos(2 pi (day of year - peak) / 365.25)`, on the day of the later trip.
  keys:
    amplitude: How far consumption rises and falls, as a share of its mean.
    peak: The day of the year on which it is highest.
Estimation:
  heading: estimation
  about: The defaults suit nearly every model.
  keys:
    method: Maximum likelihood, or [hierarchical Bayes](../how-to/bayes.md).
    prior: Under `bayes`, a classical prior in place of the default.
    draws: Draws for each person. By default cpc takes [as many as are needed](../methods/integration.md), or 1,024 under `plain`.
    integration: "`plain` draws from the population, to replicate other software."
    starts: Starting points to try. The default is 1, or more with [segments](../methods/estimation.md#the-search-for-segments) or the promotion rule.
    seed: The seed of draws, starts, holdout fractions and resamples.
    errors: How [standard errors](../methods/estimation.md#convergence-and-errors) are computed.
    weights: "[What the weights mean](../methods/estimation.md#weights)."
    cluster_by: Columns of the occasions within which people may [share shocks](../how-to/shocks.md#errors-that-allow-for-shocks).
    replicates: The number of bootstrap samples.
    max_iterations: The limit for each start, or for each chain.
Prior:
  heading: estimation.prior
  about: This is an inverse Wishart prior on the covariance of tastes. See [Hierarchical Bayes](../how-to/bayes.md).
  keys:
    df: Its degrees of freedom.
    scale: Its scale matrix is this number times the identity.
MarketSpec:
  heading: markets.NAME
  about: See [Markets](../how-to/markets.md).
  keys:
    products: "A file with a row for each product, or a list such as `[{product: Arden, brand: Arden, price: 1.49}]`."
    calibrate: The column of known shares, written as 0.25 or 25%.
    availability: The column with the share of shoppers who can find each product, written in the same way.
    size: How many choices the units and profits are for. The default is 1,000.
    dataset: The dataset whose scale, shifts, variables and people the market has. The default is the target.
    read: How to read the file, if cpc guesses wrong.
Scenario:
  heading: scenarios.NAME
  about: Products are added, then dropped, then set. See [Scenarios](../how-to/forecasts.md#scenarios).
  keys:
    market: The market to edit. The default is the target's own shelves.
    period: The period whose shelves are edited. The default is the last.
    add: New products.
    drop: A condition for the products to take off the shelves.
    set: New values for some shelf rows.
Addition:
  heading: scenarios.NAME.add
  about: Every other key is a column, with the new product's value.
  keys:
    product: The new product's name.
    like: A product whose attributes, shelves and constant it copies.
Change:
  heading: scenarios.NAME.set
  about: "Every other key is a column, with an expression for its new value, as in `price: price * 0.9`."
  keys:
    where: A condition for the rows to change. The default is all of them.
Pricing:
  heading: pricing
  about: See [Prices and products](../how-to/pricing.md).
  keys:
    market: The [market](../how-to/markets.md) to price. The default is the scenario's, or else the target's own shelves.
    scenario: A scenario to apply first.
    period: The period whose shelves are priced. The default is the last.
    products: A condition for the products that share one price, which are called a line. For several lines, give a map from their names.
    cost: The cost of a unit, as a number, a column or an expression. It is required unless each line has its own.
    prices: The prices to try. The default is a grid over the prices seen.
    endings: The last digits that a price may have, such as `[9]` or `[49, 99]`.
    set: "Columns that move with the trial price on the priced products, such as `{regular_price: price}`."
    occasions: With `first`, only each person's first occasion counts.
    by: "`chain` sets one price, `store` one for each store, and a column of the stores one for each of its values. `--by` overrides it."
    below: A ceiling that other products' prices set.
    cross_shopping: Limits on the differences in price that people meet between stores.
    objective: Whose profit counts. `category` counts every product, so `cost` must cover them all.
    tastes: "[What is assumed of each person's tastes](../how-to/forecasts.md#tastes). For a market, the default is `population`."
    history: "`simulated` prices [a lasting change](../how-to/lasting.md), which people's loyalty and inventory follow."
    rivals: Lets [the other firms reply](../how-to/rivals.md) with prices of their own.
    market_size: >-
      How many people in your market shop in the period. Units and profit are multiplied by this number, and divided by the number of
      people that the decision covers.
    time_limit: The solver's limit, in seconds.
Line:
  heading: pricing.products.NAME
  about: A line is a group of products that share a price. It takes from `pricing` whatever it does not give itself.
  keys:
    products: A condition for the line's products.
    cost: The cost of a unit.
    prices: The prices to try.
    below: The line's own ceiling.
Grid:
  heading: pricing.prices
  about: These keys make a grid of prices.
  keys:
    from: The lowest price.
    to: The highest price.
    step: The distance between prices.
Below:
  heading: pricing.below
  about: >-
    The price may be at most the store's mean price of some other products over the period, less a margin. Products of another line
    count at that line's new price. A group of stores obeys its lowest ceiling.
  keys:
    products: A condition for those other products.
    by: The margin.
CrossShopping:
  heading: pricing.cross_shopping
  about: Each entry limits how many of a store's visitors, among those who also visit another, meet a very different price there.
  keys:
    gap: The difference in price that is tolerated.
    share: The largest share of those visitors who may meet a wider difference.
Rivals:
  heading: pricing.rivals
  about: See [The rivals' reply](../how-to/rivals.md).
  keys:
    owner: A column or an expression that names each product's firm. A firm prices all its products together.
    cost: The rivals' cost of a unit, as a number, a column or an expression. Without it, their present prices imply their costs.
ProductLine:
  heading: line
  about: This section says what [`cpc optimize-line`](../how-to/pricing.md#line) may change.
  keys:
    name: The line to change, if `pricing` has several.
    attributes: For each column, the levels to try, each with its added cost. The baseline's own level is taken to be in `pricing.cost`.
    where: For an attribute, a condition for the products of the line that it is set on.
    assortment: Products to carry or to drop.
    top: How many combinations to list.
Assortment:
  heading: line.assortment
  about: cpc chooses which of some products to carry. A scenario can add candidates.
  keys:
    products: A condition for the candidates.
    limit: The most that may be carried.
Promotions:
  heading: promotions
  about: This section says what [`cpc plan-promotions`](../how-to/promotions.md#planning-a-promotion) may turn on and off.
  keys:
    scenario: A scenario to apply first.
    period: The period whose shelves are used. The default is the last.
    products: A condition for the promoted products. `--product NAME` gives one instead.
    cost: The cost of a unit, as a number, a column or an expression. Without it, profits are null.
    cut: The depth of the cut, as a share of the regular price. The default is the mean of these products' cuts in the period, and `--cut` overrides it.
    regular_price: The price without a cut. The default is the column of this name, or else the shelf's price, with a warning.
    display: >-
      The shelf column to set to 1 and 0 for a display. The default is the rule's, or the column of this name. One that the model does
      not read is left out, with a warning.
    feature: The same for a feature ad.
    objective: Whether `profit` and `gain` are those of the promoted products, which is the default, or of the whole category.
    set: "Other columns that must follow, each with its expression, as in `{promoted: display OR feature}`."
    tastes: "[What is assumed of each person's tastes](../how-to/forecasts.md#tastes)."
