"""The `sparse-tracking` command."""
