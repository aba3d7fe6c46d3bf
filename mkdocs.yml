# The manual as a site, which scripts/site builds. It opens from disk, and asks no host for anything.
site_name: pmtorch
site_description: Probabilistic models of particulate pollution
strict: true

# There is no nav here: it is made from the table of pages in README.md.
hooks:
  - scripts/manual/navigation.py
  - scripts/manual/repository.py
  - scripts/manual/notebooks.py
  - scripts/manual/anchors.py
  - scripts/manual/from_disk.py

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  custom_dir: scripts/manual/theme
  font: false # The theme's own fonts would come from another host.
  palette:
    primary: blue grey
    accent: deep orange
  icon:
    logo: material/weather-hazy
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.sections
    - search.highlight
    - toc.follow
extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search:
      # Words also end at the punctuation of code, so that a search for floor finds data.floor=2.
      separator: '[\s\-,:=\[\]()"`/]+|\.(?!\d)'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            heading_level: 3
            # A class shows only the members that its entry lists. The others are internal.
            members: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
