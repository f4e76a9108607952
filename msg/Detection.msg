# Something that may be a target.

BoundingBox box
# 0..1, how sure the detector is.
float64 score
# The unseen track that this looks like, or 0. Such a detection may resume that track, and never
# starts another.
uint32 track_id
# The class that a network or an outside detector gave it, if any.
string label
