# What became of one sample, published by the hardware node when the next one is due.

uint8 WAITING=0   # motor at zero until the engagement rule is met
uint8 ENGAGED=1   # the command drives the motor
uint8 HOLDING=2   # the command was missed, and the last one is held
uint8 DISABLED=3  # motor at zero until it is enabled
uint8 FAULT=4     # motor at zero until the fault is reset

std_msgs/Header header  # when the step was closed
uint64 step
float64 period          # s: the deadline
float64 latency         # s from sample read to command received; NaN if none came in time
bool missed             # the motor was engaged and no command came in time
uint8 state
string fault            # the cause, while state is FAULT
float64[] applied       # what the motor got for this sample, after limits
