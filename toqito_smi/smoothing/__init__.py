"""The smooth max-mutual information: methods propose states and witnesses, and `proof` alone judges them."""
