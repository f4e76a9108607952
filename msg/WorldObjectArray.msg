# The objects around the robot.

# The time that they are of, and the frame that the poses are in.
std_msgs/Header header
# Whether a camera can see and place objects. If not, an empty list is no clear road.
bool valid
# The cameras, and then the range sensors.
SensorState[] sensors
WorldObject[] objects
