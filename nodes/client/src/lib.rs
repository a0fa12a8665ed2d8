//! The client node: shares measurements, deals masks, reconstructs commands.
