# A track has crossed a line, or entered or left a zone.

# A line's directions, as they look in the image.
string LEFT="left"
string RIGHT="right"
string UP="up"
string DOWN="down"
# A zone's events.
string ENTER="enter"
string EXIT="exit"

# That of the image in which it was counted.
std_msgs/Header header
uint32 track_id
# The track's class; empty if it has none.
string label
# The line's or the zone's.
string name
# One of the constants.
string event
# How many of this name and event there have been, with this one. A zone's occupancy is its total
# of ENTER less that of EXIT.
uint64 total
# In metres a second; NaN unless the locator has placed the track.
float64 speed
# For EXIT, the seconds spent in the zone; else NaN.
float64 dwell
