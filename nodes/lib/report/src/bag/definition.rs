//! Message definitions, which make a bag readable where the messages are not installed.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use super::BagError;

/// A message type as rosbag2 stores it.
pub struct Definition {
    /// Such as `std_msgs/msg/Header`.
    pub name: String,
    /// The `.msg` file, followed by that of every type that it uses.
    pub text: String,
    /// The type's `RIHS01_…` hash; empty if the installation has none.
    pub hash: String,
}

impl Definition {
    /// Reads a type from the first of these ROS prefixes that has it.
    pub fn find(name: &str, prefixes: &[PathBuf]) -> Result<Definition> {
        let mut types = vec![name.replace("/msg/", "/")];
        let mut text = String::new();
        let mut done = 0;
        while let Some(short) = types.get(done).cloned() {
            let source = installed(&short, "msg", prefixes)
                .ok_or_else(|| BagError::UnknownType(short.clone()))?;
            if done > 0 {
                text += &format!("\n{}\nMSG: {short}\n", "=".repeat(80));
            }
            text += &source;
            let package = short.split('/').next().unwrap_or_default();
            for used in source.lines().filter_map(|line| nested_type(line, package)) {
                if !types.contains(&used) {
                    types.push(used);
                }
            }
            done += 1;
        }
        let hash = installed(&types[0], "json", prefixes).and_then(|json| hash(name, &json));
        Ok(Definition {
            name: name.into(),
            text,
            hash: hash.unwrap_or_default(),
        })
    }
}

fn installed(short: &str, extension: &str, prefixes: &[PathBuf]) -> Option<String> {
    let (package, message) = short.split_once('/')?;
    let file = format!("share/{package}/msg/{message}.{extension}");
    prefixes
        .iter()
        .find_map(|prefix| fs::read_to_string(prefix.join(&file)).ok())
}

/// The `package/Type` of a field that is itself a message.
fn nested_type(line: &str, package: &str) -> Option<String> {
    let word = line.split('#').next()?.split_whitespace().next()?;
    let kind = word.split('[').next()?;
    if kind.contains('/') {
        return Some(kind.into());
    }
    // Built-in types are in lower case, and a message's name starts with a capital.
    kind.starts_with(char::is_uppercase)
        .then(|| format!("{package}/{kind}"))
}

fn hash(name: &str, json: &str) -> Option<String> {
    let description: serde_json::Value = serde_json::from_str(json).ok()?;
    let hashes = description["type_hashes"].as_array()?;
    let entry = hashes.iter().find(|entry| entry["type_name"] == name)?;
    entry["hash_string"].as_str().map(String::from)
}
