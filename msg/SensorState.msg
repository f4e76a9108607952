# Whether one sensor's data are in a list of objects.

string name
bool valid
# Why not; empty if they are.
string reason
# The seconds by which its newest data are older than the list; infinite if it has given none.
float64 age
