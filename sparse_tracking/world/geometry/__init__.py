"""Cameras, their poses and the road. No ROS."""
