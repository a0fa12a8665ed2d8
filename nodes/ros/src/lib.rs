//! What the nodes share of r2r: start-up, parameters, diagnostics, shutdown.
