site_name: geocov
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.indexes, navigation.sections]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site_hooks.py]
            docstring_options: {warn_missing_types: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: true
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-tos:
      - Overview: how-to.md
      - how-to/two-files.md
      - how-to/mountains.md
      - how-to/radar.md
      - how-to/normals.md
      - how-to/covariates.md
      - how-to/rasters.md
      - how-to/large-maps.md
      - how-to/validation.md
      - how-to/workbench.md
      - how-to/probabilities.md
      - how-to/figure.md
      - how-to/daily-update.md
      - how-to/catchments.md
      - how-to/gaps.md
      - how-to/design.md
  - Reference:
      - Commands and options: reference.md
      - api.md
      - QGIS: qgis.md
      - stations.md
      - rasters.md
      - time.md
      - check.md
      - datasets.md
      - anomalies.md
      - recipes.md
      - model-file.md
      - conventions.md
      - limits.md
      - Sample data: samples.md
  - Methods:
      - methods.md
      - terrain.md
      - screening.md
      - estimators.md
      - variograms.md
  - Measurements:
      - Accuracy: accuracy.md
      - Speed: performance.md
  - contributing.md
