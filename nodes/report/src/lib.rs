//! Writes and reads bags, and reports on a run.
