site_name: dppcore
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [style.css]
exclude_docs: |
  __pycache__/
  /hooks/
hooks: [docs/hooks/formulas.py]
nav:
  - Start: index.md
  - gallery.md
  - Tutorials:
      - What a DPP is: tutorials/what-is-a-dpp.md
      - Fit a pattern: tutorials/fit-a-pattern.md
      - Compare models and complete a gap: tutorials/compare-and-complete.md
      - Re-rank and pick rows: tutorials/pick-rows.md
      - Design a survey: tutorials/design-a-survey.md
      - Write a kernel: tutorials/write-a-kernel.md
      - Write a spectrum and a drawer: tutorials/write-a-drawer.md
      - Write a window: tutorials/write-a-window.md
  - Manual:
      - kernels.md
      - sampling.md
      - methods.md
      - finite.md
      - lattices.md
      - graphs.md
      - theory.md
      - recipes.md
      - fitting.md
      - surveys.md
      - data.md
      - command-line.md
      - formulas.md
      - plugins.md
      - harness.md
      - migrating.md
  - Evidence and design:
      - published.md
      - performance.md
      - architecture.md
      - references.md
  - Reference:
      - api.md
      - dppcore: reference/dppcore.md
      - dppcore.theory: reference/dppcore.theory.md
      - dppcore.stats: reference/dppcore.stats.md
      - dppcore.plot: reference/dppcore.plot.md
      - dppcore.io: reference/dppcore.io.md
      - dppcore.testing: reference/dppcore.testing.md
      - dppcore.testing.strategies: reference/dppcore.testing.strategies.md
      - dppcore.spectra: reference/dppcore.spectra.md
      - dppcore.formulas: reference/dppcore.formulas.md
      - dppcore.toolkit: reference/dppcore.toolkit.md
      - dppcore.cli: reference/dppcore.cli.md
      - dppcore_finite: reference/dppcore_finite.md
      - dppcore_survey: reference/dppcore_survey.md
      - dppcore_graphs: reference/dppcore_graphs.md
      - dppcore_ginibre: reference/dppcore_ginibre.md
      - dppcore_stationary: reference/dppcore_stationary.md
      - dppcore_bergman: reference/dppcore_bergman.md
      - dppcore_combinatorial: reference/dppcore_combinatorial.md
      - dppcore_fermi: reference/dppcore_fermi.md
      - dppcore_polynomial: reference/dppcore_polynomial.md
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
      pygments_style: friendly
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins/kernels, plugins/methods]
          options:
            heading_level: 1
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            show_labels: false
            show_bases: false
            line_length: 96
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            docstring_options:
              warn_missing_types: false
validation:
  anchors: warn
