"""Tracks in metres: cameras, the road, and a filter for each track in the world. No ROS."""
