//! Reads and checks users' controllers.
