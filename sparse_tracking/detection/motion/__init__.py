"""Moving things, by their difference from a learned background."""
