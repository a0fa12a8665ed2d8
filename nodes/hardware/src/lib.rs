//! The hardware node: samples the rig and guards its motor.
