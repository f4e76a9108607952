# The tracks of one frame whose place is known. Published for each TrackArray, empty or not.

# The image's stamp, and the frame that the poses are in.
std_msgs/Header header
LocatedTrack[] tracks
