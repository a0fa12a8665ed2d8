//! The project's one YAML reader: a tree that remembers its lines.
//!
//! Nesting, and what aliases expand to, have limits, so a hostile file gets a quick refusal. Most
//! callers want the flat view of [`ParamFile`](crate::ParamFile) or
//! [`Entry::parse_all`](crate::Entry::parse_all) instead of the tree.

use std::collections::{HashMap, HashSet};

use yaml_rust2::parser::{Event, Parser};
use yaml_rust2::scanner::TScalarStyle;

use crate::Value;
use crate::value::parse_number;

const MAX_DEPTH: usize = 32;
/// Nodes in a file, aliases expanded: a controller and a plant of 1000 states each fit.
const MAX_NODES: usize = 5_000_000;
/// Anchors in a file. Each level of aliases can add [`MAX_DEPTH`] to the tree's depth.
const MAX_ANCHORS: usize = 32;

/// A part of a document.
#[derive(Clone)]
pub enum Node {
    /// A number, a boolean, a text or nothing. Never one of the lists of [`Value`].
    Scalar(Value),
    /// A sequence.
    List(Vec<Node>),
    /// A mapping in the file's order. A key that is given twice appears twice.
    Map(Vec<Field>),
}

/// One key of a mapping.
#[derive(Clone)]
pub struct Field {
    /// The key as it is spelt.
    pub key: String,
    /// The key's line, from 1.
    pub line: usize,
    /// Its value.
    pub node: Node,
}

/// Text that is not YAML, or that is past a limit.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct Error {
    /// Where the reading stopped, from 1.
    pub line: usize,
    /// What is wrong there.
    pub cause: String,
}

/// Reads one document. An empty one is a scalar without a value.
pub fn parse(text: &str) -> Result<Node, Error> {
    let mut reader = Reader {
        parser: Parser::new_from_str(text),
        anchors: HashMap::new(),
        nodes: 0,
        line: 1,
    };
    let mut root = None;
    loop {
        match reader.next()? {
            Event::StreamEnd => return Ok(root.unwrap_or(Node::Scalar(Value::Unset))),
            Event::StreamStart | Event::DocumentStart | Event::DocumentEnd => {}
            event => match (reader.node(event, 0)?, &root) {
                (Node::Scalar(Value::Unset), _) => {}
                (node, None) => root = Some(node),
                _ => return Err(reader.error("a second YAML document; keep one per file")),
            },
        }
    }
}

impl Value {
    /// Reads the YAML after `-p name:=`.
    pub fn parse(text: &str) -> Result<Value, String> {
        parse(text).map_err(|error| error.cause)?.value()
    }
}

impl Node {
    /// The node as a parameter's value: a scalar or a flat list.
    pub(crate) fn value(self) -> Result<Value, String> {
        let items = match self {
            Node::Scalar(value) => return Ok(value),
            Node::List(items) => items,
            Node::Map(_) => return Err("expected a value, got a mapping".into()),
        };
        let mut scalars = Vec::with_capacity(items.len());
        for (index, item) in items.into_iter().enumerate() {
            match item {
                Node::Scalar(value) => scalars.push(value),
                _ => {
                    return Err(format!(
                        "entry {} is nested, but ROS parameters are flat lists: write a matrix row after row",
                        index + 1
                    ));
                }
            }
        }
        Ok(narrowest_list(scalars))
    }
}

fn narrowest_list(scalars: Vec<Value>) -> Value {
    let integer = |value: &Value| match value {
        Value::Integer(number) => Some(*number),
        _ => None,
    };
    let number = |value: &Value| match value {
        Value::Number(number) => Some(*number),
        other => integer(other).map(|number| number as f64),
    };
    if scalars.is_empty() {
        Value::Numbers(Vec::new())
    } else if let Some(integers) = scalars.iter().map(integer).collect() {
        Value::Integers(integers)
    } else if let Some(numbers) = scalars.iter().map(number).collect() {
        Value::Numbers(numbers)
    } else {
        let spell = |value| match value {
            Value::Text(text) => text,
            other => other.to_string(),
        };
        Value::Texts(scalars.into_iter().map(spell).collect())
    }
}

struct Reader<'a> {
    parser: Parser<std::str::Chars<'a>>,
    /// Each anchored node, with the number of nodes in it.
    anchors: HashMap<usize, (Node, usize)>,
    nodes: usize,
    line: usize,
}

impl Reader<'_> {
    fn next(&mut self) -> Result<Event, Error> {
        let (event, mark) = self.parser.next_token().map_err(|error| Error {
            line: error.marker().line(),
            cause: format!("not valid YAML: {}", error.info()),
        })?;
        self.line = mark.line();
        Ok(event)
    }

    fn node(&mut self, event: Event, depth: usize) -> Result<Node, Error> {
        if depth > MAX_DEPTH {
            return Err(self.error(format!("nested deeper than the limit of {MAX_DEPTH}")));
        }
        let before = self.nodes;
        self.count(1)?;
        let (node, anchor) = match event {
            Event::Scalar(text, style, anchor, _) => {
                // Long text counts by its length, or aliases could copy it without bound.
                self.count(text.len() / 32)?;
                let value = if style == TScalarStyle::Plain {
                    plain(text)
                } else {
                    Value::Text(text)
                };
                (Node::Scalar(value), anchor)
            }
            Event::SequenceStart(anchor, _) => (self.list(depth)?, anchor),
            Event::MappingStart(anchor, _) => (self.map(depth)?, anchor),
            Event::Alias(anchor) => {
                let size = self.anchors.get(&anchor).map(|(_, size)| *size);
                let size = size.ok_or_else(|| self.error("an alias inside its own anchor"))?;
                self.count(size)?;
                return Ok(self.anchors[&anchor].0.clone());
            }
            _ => return Err(self.error("not valid YAML: expected a value")),
        };
        if anchor != 0 {
            if self.anchors.len() == MAX_ANCHORS {
                return Err(self.error(format!("more than the limit of {MAX_ANCHORS} anchors")));
            }
            self.anchors
                .insert(anchor, (node.clone(), self.nodes - before));
        }
        Ok(node)
    }

    fn list(&mut self, depth: usize) -> Result<Node, Error> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                Event::SequenceEnd => return Ok(Node::List(items)),
                event => items.push(self.node(event, depth + 1)?),
            }
        }
    }

    fn map(&mut self, depth: usize) -> Result<Node, Error> {
        let mut fields = Vec::new();
        loop {
            let key = match self.next()? {
                Event::MappingEnd => return Ok(Node::Map(merged(fields))),
                Event::Scalar(key, ..) => key,
                _ => return Err(self.error("a key must be a name")),
            };
            let line = self.line;
            self.count(key.len() / 32)?;
            let event = self.next()?;
            fields.push(Field {
                key,
                line,
                node: self.node(event, depth + 1)?,
            });
        }
    }

    fn count(&mut self, nodes: usize) -> Result<(), Error> {
        self.nodes += nodes;
        if self.nodes > MAX_NODES {
            return Err(self.error(format!("more than the limit of {MAX_NODES} values")));
        }
        Ok(())
    }

    fn error(&self, cause: impl Into<String>) -> Error {
        Error {
            line: self.line,
            cause: cause.into(),
        }
    }
}

/// Expands `<<: *defaults`. The mapping's own keys win over those that it merges in.
fn merged(fields: Vec<Field>) -> Vec<Field> {
    let is_merge = |field: &Field| field.key == "<<" && matches!(field.node, Node::Map(_));
    if !fields.iter().any(is_merge) {
        return fields;
    }
    let (merges, mut own): (Vec<Field>, Vec<Field>) = fields.into_iter().partition(is_merge);
    let mut keys: HashSet<String> = own.iter().map(|field| field.key.clone()).collect();
    for merge in merges {
        if let Node::Map(defaults) = merge.node {
            own.extend(
                defaults
                    .into_iter()
                    .filter(|field| keys.insert(field.key.clone())),
            );
        }
    }
    own
}

fn plain(text: String) -> Value {
    let digits = text.strip_prefix(['-', '+']).unwrap_or(&text);
    match text.as_str() {
        "" | "~" | "null" | "Null" | "NULL" => Value::Unset,
        "true" | "True" | "TRUE" | "yes" | "Yes" | "on" | "On" => Value::Bool(true),
        "false" | "False" | "FALSE" | "no" | "No" | "off" | "Off" => Value::Bool(false),
        // An integer too long for 64 bits, such as a modulus, keeps its digits.
        _ if digits.bytes().all(|byte| byte.is_ascii_digit()) => {
            text.parse().map_or(Value::Text(text), Value::Integer)
        }
        _ => parse_number(&text).map_or(Value::Text(text), Value::Number),
    }
}
