# Why a track's confidence is what it is. Each is 1 when all is well and falls towards 0.
# They are from the visual tracker's last step. All are NaN if it has taken none since it last
# learned the target, as is usual for a track that detections keep up.

# Falls when the box jumps to and fro.
float64 trace_complexity
# Falls when the box leaves its predicted place.
float64 motion_step
# Falls when the size changes abruptly.
float64 scale_change
# Falls when the aspect ratio changes abruptly.
float64 shape
# Falls when the picture in the box differs from the recent ones.
float64 appearance
# Falls when the model explains the target worse than it usually does.
float64 match
