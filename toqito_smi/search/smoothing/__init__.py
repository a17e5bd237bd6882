"""Searches for smoothed states and witnesses."""
