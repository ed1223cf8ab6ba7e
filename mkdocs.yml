site_name: klmodels
site_description: Combine discrepant measurements, and see how often each method is right
site_dir: build/manual
# So that the pages also open from a folder, with no server.
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: |
  /site_hooks.py
  /all_methods.py
  __pycache__/
not_in_nav: |
  /reports/*/**
  /benchmarks/**
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            extensions: [docs/site_hooks.py:FencedExamples]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - In a browser: page.md
      - Concepts: concepts.md
      - Which method when: which-method.md
  - Tables and results:
      - Input: input.md
      - Schemas: schema.md
      - Correlations: correlations.md
      - Output: output.md
  - Methods:
      - All methods: all-methods.md
      - The headline: headline.md
      - The paper's methods: methods.md
      - Classical averages: classical.md
      - Hierarchical models: hierarchical.md
      - Your own model: own-model.md
  - Fields:
      - Nuclear data: nuclear.md
      - Metrology: metrology.md
      - Particle physics: particle.md
  - Validation:
      - Audit: audit.md
      - Simulation: simulation.md
      - Simulation-based calibration: sbc.md
      - Backtest: backtest.md
      - Published studies: reports/README.md
  - Library:
      - Python: api.md
      - Architecture: architecture.md
      - Performance: performance.md
      - Your own estimator, and JAX: jax.md
      - GPUs: gpu.md
      - Contributing: CONTRIBUTING.md
  # docs/site_hooks.py writes a page here for each package that has an __all__.
  - Reference: []
