site_name: contreg
use_directory_urls: false
theme: readthedocs
nav:
  - index.md
  - Tutorial:
      - tutorial.md
  - Guides by technique:
      - techniques/index.md
      - techniques/files.md
      - techniques/t2.md
      - techniques/t1.md
      - techniques/t1t2.md
      - techniques/diffusion.md
      - techniques/impedance.md
      - techniques/dls.md
      - techniques/saxs.md
      - techniques/deer.md
      - techniques/lifetime.md
      - techniques/abel.md
  - Guides by task:
      - measured-data.md
      - command.md
      - results.md
      - shape.md
      - penalties.md
      - experiment.md
      - knowledge.md
      - batches.md
      - dimensions.md
      - equations.md
      - systems.md
      - nonlinear.md
      - Gallery: gallery/index.md
  - Methods:
      - method.md
      - matrices.md
      - accuracy.md
      - performance.md
      - sources.md
  - Reference:
      - kernels.md
      - reference.md
      - migrating.md
      - saved-format.md
      - architecture.md
extra_css: [style.css]
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            show_source: false
            show_root_heading: true
            show_signature_annotations: false
            merge_init_into_class: true
            filters: ["!^_"]
