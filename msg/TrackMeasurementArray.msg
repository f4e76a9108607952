# What the locator needs of one frame beside its TrackArray. Published just before that.

# The image's header.
std_msgs/Header header
# Why these tracks may not be all that is there, as with a covered camera or a dead detector. Empty
# if all is well.
string fault
# Whether the images are undistorted already.
bool rectified
# The tracker's crop; all zero without one.
BoundingBox picture
TrackMeasurement[] tracks
