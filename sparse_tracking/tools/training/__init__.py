"""Fine-tuning a detection network on labelled footage, and picking the frames to label."""
