# The tools are those of the "lint" extra, so commit with its environment active.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(sbt_bayes|cpue)/.*\.py$
        pass_filenames: false
      - id: lint-imports
        name: layers of imports
        entry: lint-imports
        language: system
        files: ^(sbt_bayes|cpue)/.*\.py$
        pass_filenames: false
