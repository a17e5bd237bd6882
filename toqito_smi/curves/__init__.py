"""Sweeps over one argument, and their plots."""
