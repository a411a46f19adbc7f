site_name: jaxlim
site_description: Linear inverse models with white or colored noise, in JAX.
site_dir: build/site
use_directory_urls: false # so that the pages also open straight from the disk
strict: true
exclude_docs: |
  /site/*.py
  __pycache__/
watch: [README.md, jaxlim, notebooks]

# A page of docs/ that is not listed here is added to the end of the manual. The home page and the
# notebooks are made by docs/site/pages.py, and the reference by docs/site/reference.py.
nav:
  - Home: index.md
  - Manual:
      - guide.md
      - choosing.md
      - cli.md
      - Data:
          - reading.md
          - data.md
          - preprocessing.md
          - gaps.md
      - Models:
          - seasons.md
          - inputs.md
          - quadratic.md
          - uncertainty.md
      - Using a fit:
          - forecasting.md
          - assimilation.md
          - analyses.md
          - plots.md
          - saving.md
      - Background:
          - method.md
          - accuracy.md
          - performance.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site loads nothing from other hosts
  features:
    - navigation.tabs
    - navigation.sections
    - navigation.footer
    - content.code.copy
    - toc.follow
    - search.highlight
extra_css: [site/style.css]
extra:
  polyfills: [site/iframe-worker.js]

markdown_extensions:
  - admonition
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

hooks: [docs/site/pages.py, docs/site/reference.py, docs/site/equations.py]

plugins:
  - search:
      # So that fit_lim is found in jaxlim.fit_lim(x).
      separator: '[\s\-,:;!=\[\]()"`/]+|\.(?!\d)|&[lg]t;'
  - offline # the search works from the disk too
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: google
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
