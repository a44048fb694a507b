"""The default engine: a mixture over subsets."""
