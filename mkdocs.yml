site_name: arcbeam
site_description: CT reconstruction on an ordinary CPU, in napari

extra_css: [site.css]

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first.md
      - tutorials/short-scan.md
      - tutorials/helix.md
      - tutorials/own-scan.md
      - tutorials/motion.md
      - tutorials/stitching.md
      - tutorials/calibration.md
      - tutorials/batch.md
  - Interfaces:
      - workbench.md
      - command.md
      - python.md
      - operator.md
      - Reference: reference.md
  - Scans:
      - reading.md
      - geometry.md
      - calibration.md
      - auto.md
      - corrections.md
      - metal-and-phase.md
      - gray-values.md
  - Volumes:
      - methods.md
      - completion.md
      - whole-specimen.md
      - noise.md
      - writing.md
      - reports.md
      - batch.md
      - performance.md
  - upgrading.md
  - development.md

theme:
  name: readthedocs
  highlightjs: false # the pages load nothing from elsewhere

hooks:
  - scripts/site_pages.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            docstring_options: { warnings: false } # tests/test_docs.py checks the arguments
            show_source: false
            separate_signature: true
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
