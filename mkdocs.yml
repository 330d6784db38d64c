site_name: contreg
use_directory_urls: false
theme: readthedocs
nav:
  - index.md
  - tutorial.md
  - measured-data.md
  - shape.md
  - experiment.md
  - knowledge.md
  - results.md
  - penalties.md
  - dimensions.md
  - matrices.md
  - accuracy.md
  - performance.md
  - migrating.md
  - Gallery: gallery/index.md
  - reference.md
  - saved-format.md
  - architecture.md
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
