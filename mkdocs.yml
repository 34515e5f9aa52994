site_name: Fleetband
site_description: Calibrated prediction intervals for solar and wind fleets
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages open from a folder too
exclude_docs: |
  generator/
  site_hooks.py
  __pycache__/
hooks: [docs/site_hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

nav:
  - Contents and terms: index.md
  - Tutorial: tutorial.md
  - For the analyst:
      - backtesting.md
      - files.md
      - formats.md
      - library.md
  - For the dispatcher:
      - subscribing.md
      - spans-and-paths.md
      - messages.md
      - http.md
  - For the operator:
      - connecting.md
      - deploying.md
      - monitoring.md
      - operations.md
      - upgrading.md
  - How it works:
      - engine.md
      - method.md
      - accuracy.md
      - guarantees.md
      - architecture.md
      - benchmarks.md
      - contributing.md
  - Reference:
      - reference/settings.md
      - reference/commands.md
      - reference/messages.md
      - reference/results.md
      - reference/counters.md
      - reference/metrics.md
      - HTTP API: reference/http.md
      - Python API: reference/python.md
