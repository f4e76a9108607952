"""Boxes, frames and features of pictures."""
