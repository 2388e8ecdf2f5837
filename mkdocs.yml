site_name: ssnal
site_description: Certified, matrix-free Lasso, total variation and deconvolution
site_dir: out/site
strict: true
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
watch: [README.md, CONTRIBUTING.md, examples, python/ssnal]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that GitHub makes, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            # The sources are read and not imported, so the site needs no compiled module.
            allow_inspection: false
            docstring_style: numpy
            # The solvers document options that they take as keywords of a TypedDict.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_attribute_values: false
            show_labels: false
            show_signature_annotations: true
            show_root_heading: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/microscope.md
      - tutorials/compressive-sensing.md
      - tutorials/own-operator.md
      - gallery.md
  - Tasks:
      - deconvolution.md
      - psf.md
      - large-data.md
      - dask.md
      - Reconstruction: reconstruction.md
  - Models:
      - models.md
      - terms.md
      - operators.md
  - Interfaces:
      - command.md
      - problem-file.md
      - file-formats.md
      - python.md
      - Migrating: migrating.md
      - Rust: rust.md
  - Python API:
      - ssnal: api/ssnal.md
      - ssnal.operators: api/operators.md
      - ssnal.sklearn: api/sklearn.md
      - ssnal.dask: api/dask.md
  - Inside:
      - method.md
      - performance.md
      - contributing.md

not_in_nav: |
  /source/
