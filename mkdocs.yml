site_name: oed
site_description: Optimal experimental design, with proofs
theme:
  name: readthedocs
nav:
  - Overview: index.md
  - modeling.md
  - nonlinear.md
  - regions.md
  - blocks.md
  - reports.md
  - criteria.md
  - networks.md
  - stations.md
  - file-formats.md
  - robust.md
  - time.md
  - exact-designs.md
  - solvers.md
  - backends.md
  - plots.md
  - command-line.md
  - extending.md
  - paper.md
  - performance.md
  - architecture.md
  - api.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            inherited_members: true
            members_order: source
            docstring_options:
              warn_missing_types: false
