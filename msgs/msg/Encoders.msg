# One sample of the plant, published by the hardware node every period.

std_msgs/Header header  # when the sample was read
uint64 step             # counts from 0 at each start of the hardware node
float64 period          # s
int32[] counts          # arm, pendulum; empty for a linear plant
float64[] angles        # rad: arm, pendulum (0 is upright); for a linear plant, its outputs
bool ready              # the motor is engaged, or lacks only commands to engage
