"""Batched l1 solvers. They know nothing of images."""
