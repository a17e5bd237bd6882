"""The public measures, one to a file."""
