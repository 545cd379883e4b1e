site_name: dppcore
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  __pycache__/
nav:
  - index.md
  - kernels.md
  - sampling.md
  - finite.md
  - graphs.md
  - theory.md
  - fitting.md
  - surveys.md
  - command-line.md
  - plugins.md
  - harness.md
  - migrating.md
  - published.md
  - performance.md
  - architecture.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            show_root_heading: true
            show_source: false
            members_order: source
            filters: ["!^_"]
            docstring_options:
              warn_missing_types: false
validation:
  anchors: warn
