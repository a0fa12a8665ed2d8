//! The environment variables through which rcl and the middleware take their settings.
#![allow(unsafe_code)]

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Result, anyhow};

/// Above this, a domain's UDP ports do not fit in 16 bits.
const HIGHEST_DOMAIN: u32 = 232;

/// Environment variables to set, or with `None` to remove.
pub type Environment = Vec<(&'static str, Option<OsString>)>;

/// A variable's value. ROS takes an empty one as not set.
pub fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

/// The ROS domain that `ROS_DOMAIN_ID` names.
pub fn domain() -> Result<u32> {
    let text = variable("ROS_DOMAIN_ID").unwrap_or("0".into());
    let text = text.to_string_lossy();
    let domain = text.parse().ok().filter(|&id| id <= HIGHEST_DOMAIN);
    domain.ok_or_else(|| {
        anyhow!("ROS_DOMAIN_ID is '{text}': it must be a number from 0 to {HIGHEST_DOMAIN}")
    })
}

/// The folder in which ROS keeps this user's files: `ROS_HOME`, or else `~/.ros`.
pub fn ros_home() -> Option<PathBuf> {
    let default = || Some(PathBuf::from(variable("HOME")?).join(".ros"));
    variable("ROS_HOME").map(PathBuf::from).or_else(default)
}

/// Applies `environment` to this process, and returns what undoes it.
pub fn swap(environment: Environment) -> Environment {
    let swap = |(name, value)| {
        let previous = env::var_os(name);
        // SAFETY: this races only with getenv in C code on another thread, and the node is created
        // before the middleware's or the links' threads have work.
        unsafe {
            match value {
                Some(value) => env::set_var(name, value),
                None => env::remove_var(name),
            }
        }
        (name, previous)
    };
    environment.into_iter().map(swap).collect()
}
