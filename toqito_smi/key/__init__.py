"""The achievable key: its two information terms for one copy or many, and the search over its parameters."""
