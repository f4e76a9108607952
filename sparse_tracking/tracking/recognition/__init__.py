"""Galleries, classifiers and class evidence over time."""
