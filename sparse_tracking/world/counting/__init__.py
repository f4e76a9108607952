"""Counting tracks over lines and in zones."""
