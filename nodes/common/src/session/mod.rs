//! The client and the parties as state machines over an unreliable network.
