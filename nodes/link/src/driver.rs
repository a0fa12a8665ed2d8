//! Runs a session's state machine on the links.
