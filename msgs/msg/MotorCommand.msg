# The controller's answer to one sample.

std_msgs/Header header  # when the command was reconstructed
uint64 step             # the step of the sample that it answers
uint64 session          # changes whenever the controller starts again from its initial state
float64[] values        # V for a pendulum; for a linear plant, its inputs
