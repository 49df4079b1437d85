site_name: fastellipsoid
site_description: Convex minimisation with a proved gap, at any precision
strict: true
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            extensions: [scripts/grouped_names.py]
            filters: ["!^_", "!^(bind|identity)$"]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Tutorial:
      - Overview: index.md
      - first-solve.md
      - Worked examples:
          - examples/robust-fit.md
          - examples/held-karp.md
          - examples/two-stage.md
          - examples/unit-commitment.md
          - examples/subtours.md
          - examples/branch-and-bound.md
          - examples/hundred-digits.md
      - Shorter examples:
          - examples/production.md
          - examples/transport-dual.md
          - examples/matrix-inequality.md
          - examples/matrix-game.md
          - examples/separation-oracle.md
  - Tasks:
      - choosing.md
      - minimize.md
      - autodiff.md
      - differences.md
      - functions.md
      - sums.md
      - separation.md
      - precision.md
      - certificates.md
      - related-solves.md
      - long-runs.md
      - r-algorithm.md
      - scipy.md
      - cvxpy.md
      - mpi.md
      - linear-programs.md
      - files.md
      - apex.md
      - saddle-points.md
      - global-search.md
      - matrix.md
  - Reference:
      - API:
          - reference/solvers.md
          - reference/results.md
          - reference/functions.md
          - reference/programs.md
          - reference/cvxpy.md
          - reference/precision.md
      - verdicts.md
      - command-line.md
      - lp-format.md
      - mps.md
      - checkpoint-format.md
      - performance.md
      - terms.md
  - Internals:
      - bound.md
      - level.md
      - backends-internals.md
      - development.md
      - adding-a-method.md
      - adding-a-function.md
      - backends.md
