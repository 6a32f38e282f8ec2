# The manual as a site: `make docs`. Pages keep their paths in the repository; see docs/site/pages.py.
site_name: holiform
site_description: The provably best regression model that also passes a statistician's checks
docs_dir: docs/site
site_dir: build/site
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site/pages.py, docs/site/reference.py]
watch: [README.md, NEWS.md, docs, vignettes, holiform]
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Vignettes:
      - Getting started: vignettes/getting_started.md
      - Counts: vignettes/counts.md
      - Survival: vignettes/survival.md
      - Forms, constraints and robust errors: vignettes/forms_and_tests.md
      - Inference: vignettes/inference.md
      - From R: vignettes/from_r.md
      - Against step and glmnet: vignettes/baselines.md
      - The three papers: vignettes/papers.md
  - Manual:
      - Formulas: docs/formulas.md
      - Families: docs/families.md
      - Options: docs/options.md
      - Rules: docs/rules.md
      - Results: docs/results.md
      - Saving: docs/saving.md
      - Tuning: docs/tuning.md
      - Inference: docs/inference.md
      - Large data: docs/scale.md
      - Data on disk: docs/on_disk.md
      - Relations: docs/relations.md
      - Gurobi: docs/gurobi.md
      - The R package: docs/r.md
      - Coming from R: docs/coming_from_r.md
      - Comparing: docs/compare.md
  - Reference:
      - Every name: docs/reference.md
      - Functions: reference/functions.md
      - Results: reference/results.md
      - Rules: reference/rules.md
      - Settings: reference/settings.md
      - Estimators: reference/estimators.md
      - Errors and warnings: reference/errors.md
  - About:
      - Method: docs/method.md
      - Performance: docs/performance.md
      - Studies: docs/studies.md
      - Architecture: docs/architecture.md
      - Contributing: docs/contributing.md
      - News: NEWS.md

theme:
  name: material
  font: false # the reader's own fonts, so that no page calls on another host
  icon:
    logo: material/chart-scatter-plot
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
extra:
  generator: false
extra_css: [site.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # As a repository's web page spells its anchors.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]"`/]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            line_length: 88
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
