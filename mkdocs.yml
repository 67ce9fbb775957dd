site_name: ogojax
site_description: Find and certify the inputs that make a trained ReLU network give a wanted output.
strict: true
use_directory_urls: false # so that the site also opens from a folder

theme:
  name: material
  font: false # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [styles/site.css]

nav:
  - Start:
      - Overview: index.md
      - Tutorials:
          - From a model to a design: getting-started.md
          - From the paper to a result: researcher.md
          - From a question to a proof: verification.md
      - Notebooks:
          - From a table to designs: examples/table_to_designs.md
          - A first solve: examples/first_solve.md
          - Inside a run: examples/inside_a_run.md
          - A hundred targets under jit: examples/many_targets.md
          - Your own method and loss: examples/your_own_method.md
      - Glossary: glossary.md
  - Guide:
      - Designs:
          - Models: models.md
          - Problem files: problem-files.md
          - Design runs: design-runs.md
          - Recommended designs: recommended-designs.md
          - Discrete inputs and trade-offs: discrete-and-trade-offs.md
      - Solving:
          - Problems in Python: api.md
          - Methods: methods.md
          - Stored results: results.md
          - Scaling out: scaling.md
      - Proofs:
          - Certificates: certificates.md
          - Global search: global-search.md
  - Research:
      - The paper's methods: paper-methods.md
      - The paper reproduced: paper/README.md
      - Benchmarks: benchmarks.md
      - Applications: applications.md
      - Experiments: experiments.md
  - Reference:
      - Networks: reference/networks.md
      - Problems: reference/problems.md
      - Solving: reference/solving.md
      - Methods: reference/methods.md
      - Certificates: reference/certificates.md
      - Global search: reference/global-search.md
      - Designs and results: reference/designs.md
      - Experiments: reference/experiments.md
  - Development:
      - Contributing: CONTRIBUTING.md
      - Architecture: architecture.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/hooks/repository.py, docs/hooks/formulas.py]
watch: [ogojax, examples, paper, CONTRIBUTING.md]

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/hooks/docstrings.py]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_", "!^tree_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true
            line_length: 88
