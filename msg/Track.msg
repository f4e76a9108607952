# One target in one frame.

# Seen, perhaps in part.
string TRACKING="tracking"
# Not seen; the box is predicted.
string COASTING="coasting"
# Not seen for a while; the last box is kept.
string LOST="lost"

# From 1. It stays with the target, and a running node never uses it again.
uint32 id
# One of the three constants.
string state
BoundingBox box
# 0..1, how sure the tracker is that the box is on the target.
float64 confidence
VehicleClass vehicle_class

# x, y of four corners, clockwise from the top left. They turn with a track from a box.
float64[8] corners
# x, y of the box's centre, in pixels a second.
float64[2] velocity
# A unit vector towards the box's centre in the camera's optical frame (x right, y down,
# z forward). All zero without a calibrated camera_info.
geometry_msgs/Vector3 bearing
# 0..1, the share of the target that is hidden. NaN where the indicators are: not measured.
float64 occluded_share
Indicators indicators
# Frames processed since the track started.
uint32 age
# The box when the target was last clearly seen, stretched to a square. The detector searches
# for a lost target with it.
Patch appearance
