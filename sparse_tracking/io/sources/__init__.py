"""Where frames come from: videos, cameras, folders and bags."""
