"""The `sparse-tracking` command, and the evaluation and training behind it."""
