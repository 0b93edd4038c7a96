site_name: qiht_native
theme: readthedocs
nav:
  - Using it: index.md
  - Which function to call: solvers.md
  - Recipes: recipes.md
  - Operators: operators.md
  - Priors: priors.md
  - Symbols, and a receiver: receiver.md
  - A new matrix for each signal: stacks.md
  - Tones: tones.md
  - Captures: captures.md
  - When to trust an answer: trust.md
  - Examples: examples.md
  - Files and the command line: command-line.md
  - Streams and clusters: streaming.md
  - Coming from MATLAB: matlab.md
  - API reference: api.md
  - Glossary: glossary.md
  - Algorithms: algorithms.md
  - The paper: paper.md
  - Performance: performance.md
  - Architecture: architecture.md
  - Extending: extending.md
  - Development: development.md
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false
            show_root_heading: true
            show_source: false
            filters: ["!^_", "^__call__$"]
