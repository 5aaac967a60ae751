site_name: motrbart
site_description: Bayesian additive regression trees with linear models in the leaves
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
validation:
  anchors: warn
  omitted_files: warn
hooks: [scripts/docs_hooks.py]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
extra_css: [extra.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}
            docstring_section_style: list
            force_inspection: true
            inherited_members: true
            # A hook adds the parameters' names, whose defaults would pass for attributes.
            filters: ["!^_", "!_request$", "!^get_", "!^set_"]
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - Start: [tutorial.md, choosing.md, input-data.md, parameters.md]
  - Guides: [forecasts.md, groups.md, causal.md, search.md, constraints.md, inspection.md]
  - In use: [production.md, dask.md, neighbours.md]
  - Methods: [model.md, fit.md, benchmarks.md]
  - Reference: [api.md, changelog.md, file-format.md, architecture.md]
