"""What puts a run together: the settings, the detectors, the track manager, and `MultiTracker`."""
