"""Searches for the likeliest and the worst source that fit the counts of an experiment."""
