"""Whatever users pass, turned into checked arrays and numbers."""
