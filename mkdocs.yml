site_name: oed
site_description: Optimal experimental design, with proofs
theme:
  name: readthedocs
nav:
  - Overview: index.md
  - Tutorials:
      - tutorials/first-design.md
      - tutorials/choosing-a-criterion.md
      - tutorials/counting-stations.md
      - tutorials/city-flows.md
      - tutorials/backbone-flows.md
      - tutorials/dose-finding.md
      - tutorials/blocked-experiment.md
      - tutorials/two-stages.md
      - tutorials/comparing-solvers.md
      - tutorials/own-criterion.md
      - tutorials/own-algorithm.md
      - tutorials/own-model.md
  - Guides:
      - modeling.md
      - nonlinear.md
      - regions.md
      - exact-designs.md
      - blocks.md
      - reports.md
      - fitting.md
      - stages.md
      - robust.md
      - networks.md
      - stations.md
      - sampling.md
      - flows.md
      - time.md
      - plots.md
      - scripts.md
      - extending.md
      - from-r.md
  - Reference:
      - glossary.md
      - criteria.md
      - solvers.md
      - backends.md
      - command-line.md
      - file-formats.md
      - performance.md
      - api.md
      - upgrading.md
  - Internals:
      - architecture.md
      - paper.md
exclude_docs: |
  *.py
  __pycache__/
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
