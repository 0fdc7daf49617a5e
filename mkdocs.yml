site_name: frgcore
use_directory_urls: false  # so that site/index.html works without a server
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
hooks: [docs/mkdocs_hooks.py]
extra_css: [manual.css]
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Home: index.md
  - Start here:
      - A first phase diagram: start.md
      - Primer: primer.md
      - Glossary: glossary.md
      - Gallery: gallery.md
      - From Wannier90's files: tutorial.md
  - Setting up a run:
      - Models: models.md
      - Wannier90: wannier90.md
      - Phonons: phonons.md
      - Bands that move: self_energy.md
      - Numbers at a temperature: dynamic.md
      - Scans and the workflow: workflow.md
      - On a cluster: cluster.md
      - Choosing a method: methods.md
      - From Python: python.md
  - Reading the result:
      - Naming the order: orders.md
      - The ordered state: states.md
      - Figures: figures.md
      - How to cite: citing.md
  - What is computed:
      - Equations: equations.md
      - The automatic settings: automatic.md
      - However a model is written: standard.md
      - N-patch FRG: npatch.md
      - The self-energy of a cluster: scaling.md
      - The reference paper: paper.md
      - Performance: performance.md
  - Reference:
      - Config keys: config.md
      - API: api.md
      - Files: formats.md
      - Upgrading: upgrading.md
      - Development: development.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            members_order: source
            docstring_section_style: list
            filters: ["!^_"]
