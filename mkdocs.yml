site_name: mcmcse-dask
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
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
            show_source: false
            heading_level: 3
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Can I trust this run?: verdict.md
  - Samplers: samplers.md
  - Inputs: inputs.md
  - Other quantities: quantities.md
  - The command line: command-line.md
  - Stopping a run: stopping.md
  - Diagnostics and plots: diagnostics.md
  - Clusters: cluster.md
  - Object storage: remote.md
  - From ArviZ and PyMC: arviz.md
  - Coming from R: from-r.md
  - Methods: methods.md
  - Accuracy: accuracy.md
  - Performance: performance.md
  - Limits and file formats: limits.md
  - API reference: api.md
  - Architecture: architecture.md
