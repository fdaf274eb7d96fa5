site_name: vppmodels
site_description: Deliverable flexibility of virtual power plants, as Pyomo blocks
use_directory_urls: false # so that site/index.html works without a server

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css:
  - assets/manual.css

nav:
  - index.md
  - Use:
      - feeders.md
      - opendss.md
      - pandapower.md
      - commands.md
      - case-file.md
      - loads.md
      - tables.md
      - results.md
      - guarantees.md
      - glossary.md
  - Studies:
      - network.md
      - uncertainty.md
      - time-coupling.md
      - offer.md
      - unit-commitment.md
      - system-file.md
      - other-formats.md
      - commitment-model.md
  - Model:
      - formulation.md
      - departures.md
      - reproducing.md
  - Extend:
      - writing-a-block.md
      - constraints.md
      - solvers.md
      - bench.md
      - architecture.md
      - api.md
  - Measure:
      - scaling.md
      - performance.md
  - credits.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks:
  - tools/manual_hooks.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            filters: ["!^_", "!^model_config$"]
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
