site_name: gprnet
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            heading_level: 3
            docstring_options: { warn_missing_types: false }
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - A survey from start to finish: index.md
  - Using gprnet: [formats.md, tables.md, sites.md, profiling.md, teaching.md, depths.md, review.md, store.md, surveys.md, maps.md, report.md]
  - Going further: [training.md, compositing.md, clutter.md, python.md, reference.md]
  - Background: [architecture.md, accuracy.md, accuracy-scans.md, experiments.md, speed.md]
