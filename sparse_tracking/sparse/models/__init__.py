"""The tracking models, behind one protocol."""
