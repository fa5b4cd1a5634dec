# Checks before each commit. To turn them on, run:
#
#   python3 scripts/environment.py all lint
#   .venv/bin/pre-commit install
#
# The hooks use the linters in that environment, whose versions pyproject.toml pins.
# So they download nothing, and they agree with .ci/run.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: python3 scripts/run_tool.py ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: python3 scripts/run_tool.py ruff format --force-exclude
        language: system
        types_or: [python, pyi]
        require_serial: true
      - id: import-contracts
        name: import contracts
        entry: python3 scripts/run_tool.py lint-imports
        language: system
        files: ^(src/|pyproject\.toml$)
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: python3 scripts/run_tool.py mypy
        language: system
        files: ^(src/|pyproject\.toml$)
        pass_filenames: false
      - id: github-workflows
        name: GitHub workflows
        entry: python3 scripts/run_tool.py check-jsonschema --builtin-schema vendor.github-workflows
        language: system
        files: ^\.github/workflows/.*\.yml$
