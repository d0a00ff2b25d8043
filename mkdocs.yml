site_name: gsmtree
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - gsmtree: index.md
  - Using it: [denoising.md, noise.md, inputs.md, restoring.md, fitting.md, errors.md, scores.md, checking.md, generating.md, studies.md, extending.md, jax.md]
  - The models: [discrete-trees.md, cascade.md, conditional.md, pointwise.md, mathematics.md]
  - Reference: [benchmarks.md, architecture.md, api.md, api-priors.md, api-solvers.md]
hooks: [docs/theme/mathml.py]
exclude_docs: |
  theme/*.py
  __pycache__/
extra_css: [theme/manual.css]
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members: false
            merge_init_into_class: true
