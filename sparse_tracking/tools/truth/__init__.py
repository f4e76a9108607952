"""Ground truth, as people and their tools write it."""
