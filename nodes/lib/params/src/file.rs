//! ROS parameter files: node names, `ros__parameters`, and nested keys joined by dots.

use std::collections::HashMap;
use std::path::Path;

use crate::yaml::{self, Error, Field, Node};
use crate::{Value, text};

/// The largest parameter file that is read: a 1000×1000 controller takes about 22 MB.
pub const MAX_FILE_BYTES: u64 = 128 << 20;

const MARKER: &str = "ros__parameters";

/// A parsed ROS parameter file.
#[derive(Clone)]
pub struct ParamFile {
    origin: String,
    sections: Vec<Section>,
}

/// One parameter of a file.
#[derive(Clone)]
pub struct Entry {
    pub name: String,
    pub value: Value,
    pub line: usize,
    /// Whether its section is for any node, as `/**` is.
    pub wildcard: bool,
}

/// A file that cannot be read as ROS parameters.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct FileError {
    /// `file` or `file:line`.
    pub place: String,
    pub cause: String,
}

#[derive(Clone)]
struct Section {
    /// The node's name or pattern, split at the slashes.
    node: Vec<String>,
    entries: Vec<Entry>,
}

impl ParamFile {
    pub fn read(path: impl AsRef<Path>) -> Result<ParamFile, FileError> {
        let origin = path.as_ref().display().to_string();
        match text::read(path, MAX_FILE_BYTES) {
            Ok(text) => ParamFile::parse(&origin, &text),
            Err(error) => Err(FileError {
                place: origin,
                cause: error.to_string(),
            }),
        }
    }

    /// `origin` names the text in messages.
    pub fn parse(origin: &str, text: &str) -> Result<ParamFile, FileError> {
        let mut sections = Vec::new();
        let found = yaml::parse(text).and_then(|root| match root {
            Node::Map(fields) => find_sections(fields, &[], &mut sections),
            _ => Err(Error {
                line: 1,
                cause: format!("expected a node's name, then '{MARKER}:'"),
            }),
        });
        match found {
            Ok(()) => Ok(ParamFile {
                origin: origin.into(),
                sections,
            }),
            Err(Error { line, cause }) => Err(FileError {
                place: format!("{origin}:{line}"),
                cause,
            }),
        }
    }

    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// The node names and patterns that have a section, each with its leading slash.
    pub fn nodes(&self) -> impl Iterator<Item = String> {
        self.sections
            .iter()
            .map(|section| format!("/{}", section.node.join("/")))
    }

    /// What the file gives the node of this full name, in the file's order: a later entry wins.
    pub fn entries(&self, node: &str) -> impl Iterator<Item = &Entry> + use<'_> {
        let node: Vec<String> = segments(node).collect();
        let sections = self
            .sections
            .iter()
            .filter(move |section| matches(&section.node, &node));
        sections.flat_map(|section| &section.entries)
    }
}

fn find_sections(
    fields: Vec<Field>,
    path: &[String],
    sections: &mut Vec<Section>,
) -> Result<(), Error> {
    for Field { key, line, node } in fields {
        match node {
            _ if key == MARKER && path.is_empty() => {
                return Err(Error {
                    line,
                    cause: format!("'{MARKER}' must stand under a node's name"),
                });
            }
            Node::Map(fields) if key == MARKER => {
                let mut entries = Vec::new();
                let wildcard = path.last().is_some_and(|name| name.starts_with('*'));
                flatten(fields, "", wildcard, &mut entries)?;
                refuse_repeats(&entries)?;
                sections.push(Section {
                    node: path.to_vec(),
                    entries,
                });
            }
            Node::Scalar(Value::Unset) if key == MARKER => {}
            Node::Map(fields) => {
                let longer: Vec<String> = path.iter().cloned().chain(segments(&key)).collect();
                find_sections(fields, &longer, sections)?;
            }
            _ => {
                let above = if path.is_empty() {
                    String::new()
                } else {
                    format!(" (it is under '{}')", path.join("/"))
                };
                return Err(Error {
                    line,
                    cause: format!("'{key}' must stand under a node's '{MARKER}:'{above}"),
                });
            }
        }
    }
    Ok(())
}

fn flatten(
    fields: Vec<Field>,
    prefix: &str,
    wildcard: bool,
    entries: &mut Vec<Entry>,
) -> Result<(), Error> {
    for Field { key, line, node } in fields {
        let name = format!("{prefix}{key}");
        if name.len() > 255 {
            return Err(Error {
                line,
                cause: "a name longer than the limit of 255 bytes".into(),
            });
        }
        if let Node::Map(fields) = node {
            flatten(fields, &format!("{name}."), wildcard, entries)?;
        } else {
            let value = node.value().map_err(|cause| Error {
                line,
                cause: format!("{name}: {cause}"),
            })?;
            entries.push(Entry {
                name,
                value,
                line,
                wildcard,
            });
        }
    }
    Ok(())
}

fn refuse_repeats(entries: &[Entry]) -> Result<(), Error> {
    let mut lines = HashMap::new();
    for Entry { name, line, .. } in entries {
        if let Some(first) = lines.insert(name, line) {
            return Err(Error {
                line: *line,
                cause: format!("{name}: already given on line {first}"),
            });
        }
    }
    Ok(())
}

fn segments(name: &str) -> impl Iterator<Item = String> {
    name.split('/')
        .filter(|segment| !segment.is_empty())
        .map(String::from)
}

/// `*` stands for one segment of a name and `**` for any number, as in rclcpp.
fn matches(pattern: &[String], name: &[String]) -> bool {
    // reached[i]: the pattern so far matches the name's first i segments.
    let mut reached: Vec<bool> = (0..=name.len()).map(|length| length == 0).collect();
    for part in pattern {
        reached = (0..=name.len())
            .map(|length| match part.as_str() {
                "**" => reached[..=length].contains(&true),
                _ => {
                    length > 0 && reached[length - 1] && (part == "*" || *part == name[length - 1])
                }
            })
            .collect();
    }
    reached[name.len()]
}
