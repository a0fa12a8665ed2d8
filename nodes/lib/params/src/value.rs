//! A parameter's value.

use std::fmt;

/// A value as it arrives from a file or a service call, or as a [`crate::Spec`] has converted it.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// No value. ROS also delivers an empty list this way.
    Unset,
    /// True or false.
    Bool(bool),
    /// A whole number.
    Integer(i64),
    /// A double.
    Number(f64),
    /// A string.
    Text(String),
    /// A list of doubles. A matrix is listed row after row.
    Numbers(Vec<f64>),
    /// A list of whole numbers.
    Integers(Vec<i64>),
    /// A list of strings.
    Texts(Vec<String>),
}

impl Value {
    /// What it is, for messages. Never the value itself, which may be a gain.
    pub(crate) fn noun(&self) -> &'static str {
        match self {
            Value::Unset => "no value",
            Value::Bool(_) => "a boolean",
            Value::Integer(_) | Value::Number(_) => "a number",
            Value::Text(_) => "text",
            Value::Numbers(_) | Value::Integers(_) => "a list of numbers",
            Value::Texts(_) => "a list of text",
        }
    }
}

/// YAML that this crate and rcl both read back as the same value.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Unset => f.write_str("null"),
            Value::Bool(value) => write!(f, "{value}"),
            Value::Integer(value) => write!(f, "{value}"),
            Value::Number(value) => f.write_str(&spell(*value)),
            Value::Text(value) => f.write_str(&quote(value)),
            Value::Numbers(values) => list(f, values.iter().map(|&value| spell(value))),
            Value::Integers(values) => list(f, values.iter().map(i64::to_string)),
            Value::Texts(values) => list(f, values.iter().map(|value| quote(value))),
        }
    }
}

fn list(f: &mut fmt::Formatter<'_>, items: impl Iterator<Item = String>) -> fmt::Result {
    write!(f, "[{}]", items.collect::<Vec<_>>().join(", "))
}

fn quote(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{}\"", escaped.replace('\n', "\\n"))
}

/// YAML 1.1, which `ros2 param load` reads, takes an exponent only with a point and a sign.
fn spell(number: f64) -> String {
    let text = format!("{number:?}");
    let Some((mantissa, exponent)) = text.split_once('e') else {
        return text;
    };
    let point = if mantissa.contains('.') { "" } else { ".0" };
    let sign = if exponent.starts_with('-') { "" } else { "+" };
    format!("{mantissa}{point}e{sign}{exponent}")
}

/// Reads every spelling of a number that YAML or Python writes, the non-finite ones included.
pub(crate) fn parse_number(text: &str) -> Option<f64> {
    let text = text.trim();
    match text.to_ascii_lowercase().as_str() {
        ".nan" => Some(f64::NAN),
        ".inf" | "+.inf" => Some(f64::INFINITY),
        "-.inf" => Some(f64::NEG_INFINITY),
        _ => text.parse().ok(),
    }
}
