# What was measured of one track in one frame. Lengths are in pixels.

# That of the Track.
uint32 id
# Whether a detection or a visual step has reached its box. A box that was only predicted is no new
# evidence.
bool measured
# Whether the rest was measured: the motion, since the frame before, of a patch on the target.
bool has_motion
# The patch's middle in this frame, and how far that has moved.
float64 x
float64 y
float64 dx
float64 dy
# The logarithms of the factors by which it has grown in height and in width.
float64 growth
float64 widening
# The standard deviation of the growth.
float64 growth_deviation
