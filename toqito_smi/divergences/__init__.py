"""The numerics behind the measures other than the smooth max-mutual information."""
