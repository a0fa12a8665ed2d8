//! Plant models, rigs and the safety supervisor, free of ROS.
