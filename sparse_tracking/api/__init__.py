"""`MultiTracker`, the one way to run, with what it takes and gives."""
