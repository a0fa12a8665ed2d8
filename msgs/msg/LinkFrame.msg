# The envelope of everything on a secured link. It holds shares, so it never goes to a ROS topic.

uint16 version   # nodes of different versions refuse each other
uint8 kind       # says how to read the payload
uint64 session
uint64 step
uint8[] payload
