"""The sparse core: batched l1 solvers, and the trackers of the papers that are built on them."""
