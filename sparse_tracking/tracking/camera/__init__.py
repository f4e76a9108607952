"""What the camera does to the whole picture. Nothing here knows of a tracker."""
