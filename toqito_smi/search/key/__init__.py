"""Searches for protocols, their parameters, and separable states."""
