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
  - Start here: index.md
  - Tutorials:
      - tutorials/modeler.md
      - tutorials/commitment.md
      - tutorials/rts-gmlc.md
      - tutorials/benchmark.md
  - "Reference: input":
      - case-file.md
      - loads.md
      - feeders.md
      - opendss.md
      - pandapower.md
      - tables.md
      - system-file.md
      - other-formats.md
  - "Reference: running":
      - commands.md
      - results.md
      - unit-commitment.md
      - uncertain-commitment.md
      - bench.md
      - solvers.md
      - scaling.md
      - glossary.md
  - "Reference: extending":
      - writing-a-block.md
      - constraints.md
      - architecture.md
      - api.md
  - Methods:
      - guarantees.md
      - network.md
      - uncertainty.md
      - backtest.md
      - time-coupling.md
      - offer.md
      - commitment-model.md
      - performance.md
  - Equations:
      - Notation: equations/index.md
      - DERs: equations/ders.md
      - The plant: equations/plant.md
      - The offer: equations/offer.md
      - The transmission system: equations/transmission.md
  - The paper:
      - formulation.md
      - departures.md
      - reproducing.md
      - credits.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true # tools/manual_hooks.py renders what this marks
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
