site_name: esbm-grid
use_directory_urls: false
theme:
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [style.css]
markdown_extensions:
  [tables, pymdownx.highlight, pymdownx.superfences, tools.mathml, toc: {permalink: true}]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            show_source: false
            show_root_heading: true
            show_root_toc_entry: true
            heading_level: 2
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
nav:
  - index.md
  - Reproduce the letter: [tutorial-letter.md, reproducing.md]
  - Dispatch with an ESBM:
      - tutorial-dispatch.md
      - choosing.md
      - plugins.md
      - weather.md
      - reserves.md
      - systems.md
  - Make figures: [tutorial-figures.md, research.md, gallery.md]
  - extending.md
  - For aggregators: [tutorial.md, offers.md, houses.md, switching.md, feeders.md]
  - Reference: [glossary.md, commands.md, inputs.md, formats.md, api.md, reference.md]
  - Background: [method.md, limits.md, performance.md, architecture.md]
