"""Multi-object tracking: detections, a Kalman filter and a visual tracker for each track."""
