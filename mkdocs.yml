site_name: cpc
use_directory_urls: false  # So that the site also opens from a folder, with no server.
strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

theme: {name: readthedocs, highlightjs: false}
extra_css: [site.css]
hooks: [scripts/manual/site.py]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true, block_syntax: [dollar], inline_syntax: [dollar]}
  - toc: {permalink: true}

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/conjoint.md
      - tutorials/receipts.md
      - tutorials/launch.md
  - How to:
      - how-to/choosing.md
      - how-to/other-software.md
      - how-to/draft.md
      - how-to/answers.md
      - how-to/receipts.md
      - how-to/bayes.md
      - how-to/segments.md
      - how-to/promotions.md
      - how-to/incidence.md
      - how-to/experience.md
      - how-to/shocks.md
      - how-to/forecasts.md
      - how-to/markets.md
      - how-to/simulation.md
      - how-to/pricing.md
      - how-to/lasting.md
      - how-to/rivals.md
      - how-to/report.md
      - how-to/what-if.md
      - how-to/scale.md
  - Reference:
      - reference/glossary.md
      - reference/warnings.md
      - Refusals: reference/refusals.md
      - reference/spec.md
      - Spec keys: reference/keys.md
      - reference/expressions.md
      - reference/data.md
      - reference/files.md
      - reference/commands.md
      - Commands and options: reference/options.md
      - reference/outputs.md
      - reference/python.md
  - Methods:
      - methods/model.md
      - methods/history.md
      - methods/integration.md
      - methods/estimation.md
      - methods/bayes.md
      - methods/decisions.md
      - methods/accuracy.md
      - benchmarks.md
      - methods/references.md
  - Architecture: architecture.md
