"""The one filter in the world: boxes, image motion and ranges in; objects in metres out."""
