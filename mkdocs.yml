# The manual as a site: `mkdocs serve` shows it, and `mkdocs build` writes it to build/site.
site_name: qss
site_description: AC/DC power flow and grid strength, for HVDC links and for wind and solar plants
site_dir: build/site
use_directory_urls: false  # so that the pages also open from a folder
hooks: [docs/outside_pages.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, qss]

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the theme would fetch its fonts from another host
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra:
  generator: false
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            line_length: 80
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}

nav:
  - How do I start?:
      - What qss is: index.md
      - tutorial.md
  - How do I study my project?:
      - Where can a new link land?: siting.md
      - plant.md
      - year.md
      - Does it hold after every outage?: outages.md
      - How far can the grid go?: planning.md
      - What if the values change?: sweeps.md
      - What do I hand in?: reports.md
  - How do I get data in and out?:
      - PSS/E RAW and RAWX: import-raw.md
      - MATPOWER and MatACDC: import-matpower.md
      - pandapower: import-pandapower.md
      - case-format.md
      - outage-lists.md
      - scenario-files.md
      - writing.md
  - What do the figures mean?:
      - indices.md
      - model.md
      - controls.md
      - failures.md
  - Can I rely on it?:
      - validation.md
      - performance.md
      - compatibility.md
  - What is it called?:
      - commands.md
      - python.md
      - fields.md
  - How do I change qss?:
      - architecture.md
      - validation-cases.md
