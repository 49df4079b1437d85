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
  - Start:
      - Overview: index.md
      - first-solve.md
      - choosing.md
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
  - Convex problems:
      - verdicts.md
      - minimize.md
      - autodiff.md
      - functions.md
      - sums.md
      - separation.md
      - related-solves.md
      - precision.md
      - certificates.md
      - saddle-points.md
      - r-algorithm.md
      - long-runs.md
      - scipy.md
      - cvxpy.md
      - mpi.md
  - Programs, and other tools:
      - linear-programs.md
      - files.md
      - lp-format.md
      - mps.md
      - command-line.md
      - apex.md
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
      - terms.md
      - performance.md
  - Internals:
      - bound.md
      - level.md
      - backends-internals.md
      - checkpoint-format.md
      - development.md
      - adding-a-method.md
      - adding-a-function.md
      - backends.md
