site_name: spatialdde
use_directory_urls: false  # so that site/index.html also opens from a disk
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css: [site.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - tutorial.md
      - tutorial-bifurcation.md
      - gallery.md
  - Describe a problem:
      - case-reference.md
      - space.md
      - events.md
      - models.md
      - your-region.md
  - Run and look:
      - runs.md
      - figures.md
      - paraview.md
  - Analyse:
      - analysis.md
      - stability.md
      - bifurcation.md
      - fronts.md
  - Learn from data:
      - fitting.md
      - identification.md
      - ensembles.md
  - How far to trust it:
      - lombardy.md
      - published.md
      - method.md
      - cross-check.md
      - performance.md
  - Program:
      - python.md
      - reference.md
      - architecture.md
