# One thing on the road, in the frame of its array's header. Units are those of REP 103.

# From 1. It stays with the object, also where a new track takes over from a lost one.
uint32 id
# Track.TRACKING while a camera has it in sight, else Track.COASTING.
string state
# Its class; empty if nothing has named it.
string label

# These three are as in LocatedTrack.
geometry_msgs/PoseWithCovariance pose
geometry_msgs/TwistWithCovariance twist
geometry_msgs/Vector3 size

# From the camera to the nearest point of the footprint, and the standard deviation of that.
float64 gap
float64 gap_deviation
# The speed at which the gap shrinks, and its standard deviation.
float64 closing_speed
float64 closing_deviation
# The gap over the closing speed, whether the object would hit or pass. Infinite for a gap that
# does not shrink, and NaN while that is not known.
float64 time_to_collision
