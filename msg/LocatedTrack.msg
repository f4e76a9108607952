# One track on the road, in the frame of its array's header. Units are those of REP 103.

# That of the Track.
uint32 id
# Track.TRACKING, or Track.COASTING where the position is predicted.
string state
# 0..1, the track's.
float64 confidence
VehicleClass vehicle_class

# The middle of the footprint, with x along the vehicle and z up. Until it has been seen to drive,
# front and rear may be swapped.
geometry_msgs/PoseWithCovariance pose
# Along the axes of the header's frame, not the vehicle's. The turn rate is not estimated: it is
# zero, with a very large variance.
geometry_msgs/TwistWithCovariance twist
# Length, width and height.
geometry_msgs/Vector3 size
