"""Single-object tracking: an appearance model, and the checks on what it finds."""
