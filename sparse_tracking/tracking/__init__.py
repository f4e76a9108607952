"""Tracking: `single` follows one target, `multi` manages many, and `camera` watches the picture.

Each constant names its origin. "Tuned on SOT" means on the benchmark's single-target clips, their
absences and disturbances; "on traffic", on its street clips; "on blobs", on its motion-only clips.
"""
