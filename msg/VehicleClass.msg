# A target's class, from every view of it so far: by a gallery, or by its detections' labels.
# Empty with neither.

# The likeliest class, or "unknown" for a target that nothing can name.
string label
float64 probability

# The whole distribution. The probabilities sum to 1.
string[] labels
float64[] probabilities
