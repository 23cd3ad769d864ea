site_name: vblast-opt
site_description: Proven power and rate allocation for multi-stream radio links
site_dir: build/site
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/site/hooks.py]
extra_css: [site/extra.css]
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            heading_level: 2
            inherited_members: true
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""]}
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Start: index.md
  - Tutorials:
      - tutorial-paper.md
      - tutorial-link-budget.md
  - Links:
      - receivers.md
      - channels.md
      - link-design.md
  - Problems:
      - variants.md
      - multipliers.md
      - sweeps.md
      - figures.md
  - Checking:
      - simulation.md
      - closed-forms.md
      - errata.md
  - Reference:
      - glossary.md
      - files.md
      - command-line.md
      - api.md
      - reference.md
  - Background:
      - theory.md
      - method.md
      - proof.md
      - benchmarks.md
      - architecture.md
