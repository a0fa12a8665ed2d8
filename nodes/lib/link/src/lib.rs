//! The three secured links, and the keystore and deployment file that set them up.
//!
//! Each end of a link is a Cyclone DDS participant under DDS Security, in a domain of its own.
//! Cyclone stays on loopback. The `net` module carries its datagrams between hosts, over one UDP
//! port per party, and answers to the address that they came from, which is what a NAT needs.

mod address;
mod calendar;
mod card;
mod cdr;
mod dds;
mod deployment;
pub mod driver;
mod health;
mod hub;
pub mod keystore;
mod link;
mod links;
mod net;
mod settings;

pub use address::Address;
pub use calendar::{expires_soon, now, utc};
pub use deployment::Deployment;
pub use health::{Far, Fault, Health};
pub use hub::dials;
pub use links::{Links, Sender};
pub use settings::{Settings, params_for, specs};

#[cfg(test)]
mod testing;
