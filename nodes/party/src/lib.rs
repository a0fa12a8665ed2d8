//! A party node: computes the controller on shares.
