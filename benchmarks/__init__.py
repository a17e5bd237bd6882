"""Measurements behind `docs/performance.md`. Run each module from the project root with `python -m`."""
