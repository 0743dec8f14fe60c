# The hooks use the versions that `make .venv-dev/ready` installs, so they agree with `make lint`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv-dev/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv-dev/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: mypy
        name: mypy
        entry: .venv-dev/bin/mypy --strict esbm_grid dispatch
        language: system
        files: ^(esbm_grid|dispatch)/.*\.pyi?$
        pass_filenames: false
