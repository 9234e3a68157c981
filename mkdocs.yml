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
  - Tutorials: [index.md, python.md, gallery.md]
  - Task guides: [profiling.md, horizons.md, review.md, teaching.md, surveys.md, depths.md, maps.md, thickness.md, sections.md, slices.md, training.md, picked-lines.md, compositing.md, clutter.md]
  - Reference: [formats.md, tables.md, sites.md, simulation.md, results.md, store.md, reference.md]
  - Methods and measurements: [methods.md, accuracy.md, accuracy-papers.md, speed.md, architecture.md]
