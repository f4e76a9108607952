# All that a network detected in one part of a frame, empty or not. It says nothing of the rest.

# The image's header.
std_msgs/Header header
# The part that the pass covered. A width of zero stands for the whole frame.
BoundingBox region
# In the whole frame's pixels.
Detection[] detections
