site_name: bayes_apgw
theme:
  name: material
  font: false
  features: [toc.integrate, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
hooks: [docs/hooks/examples.py, docs/hooks/equations.py, docs/hooks/notebooks.py]
exclude_docs: hooks/
extra_css: [style.css]
validation:
  anchors: warn
markdown_extensions:
  - attr_list
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
nav:
  - Start: [index.md, tutorial.md, glossary.md, case-studies.md]
  - Modelling: [models.md, time-scale.md, priors.md, data.md, files.md, time-varying.md, groups.md, background.md, outside-evidence.md, combining.md, pymc.md]
  - Answers: [predictions.md, cure.md, forecasts.md, economic-models.md, diagnostics.md, comparison.md, sensitivity.md, simulation.md]
  - Sharing: [papers.md, report.md, arviz.md, saving.md, command-line.md]
  - Reference: [api.md, other-software.md, numerics.md, performance.md, limits.md, upgrading.md, architecture.md]
