"""Scores, peers and reports."""
