"""Whatever proposes. No search sets an end of a bracket: it hands its arrays to `proof`, which decides."""
