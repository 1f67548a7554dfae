site_name: mcmcse-dask
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
hooks: [docs/site/formulas.py]
extra_css: [site/extra.css]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions:
  - pymdownx.superfences  # for code within a list
  - pymdownx.highlight: {use_pygments: false}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # Shared arguments enter the docstrings on import.
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_root_heading: true
            show_root_full_path: false
            filters: ["!^_"]
            show_source: false
            heading_level: 3
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - How to:
      - Can I trust this run?: verdict.md
      - The report and plots: report.md
      - Samplers: samplers.md
      - Stopping a run: stopping.md
      - Comparing models by LOO: loo.md
      - Testing a sampler: testing.md
      - Other quantities: quantities.md
      - Clusters: cluster.md
      - Object storage: remote.md
      - From ArviZ and PyMC: arviz.md
      - Coming from R: from-r.md
  - How it works:
      - Methods: methods.md
      - Accuracy: accuracy.md
      - Performance: performance.md
      - Architecture: architecture.md
  - Reference:
      - Inputs: inputs.md
      - Chains, counters and weights: roles.md
      - The command line: command-line.md
      - Other diagnostics: diagnostics.md
      - Limits and file formats: limits.md
      - API reference: api.md
