//! JSON, and YAML that is not a ROS parameter file: objects of numbers, lists and lists of rows.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess};
use splitloop_params::Value;
use splitloop_params::yaml::{self, Node};

use super::document::{Data, Document, Grid, MAX_DEPTH, too_deep};
use super::{Problem, number};
use crate::Complex;

/// The field that makes an object a system, and names its class. The export function writes it.
const CLASS: &str = "@class";

pub(super) enum Tree {
    Null,
    Flag(bool),
    Number(f64),
    Text(String),
    List(Vec<Tree>),
    Map(Vec<(String, Tree)>),
}

pub(super) fn read_json(text: &str) -> Result<Document, Problem> {
    let mut reader = Json::default();
    let mut source = serde_json::Deserializer::from_str(text);
    let tree = (&mut reader).deserialize(&mut source);
    match tree.and_then(|tree| source.end().map(|()| tree)) {
        Ok(tree) => tree.into_document(reader.document),
        Err(error) => Err(reader.explain(text, &error)),
    }
}

pub(super) fn read_yaml(text: &str) -> Result<Document, Problem> {
    let root = yaml::parse(text).map_err(|error| Problem::new(Some(error.line), error.cause))?;
    Tree::from(root).into_document(Document::default())
}

impl From<Node> for Tree {
    fn from(node: Node) -> Tree {
        match node {
            Node::Scalar(value) => value.into(),
            Node::List(items) => Tree::List(items.into_iter().map(Tree::from).collect()),
            Node::Map(fields) => Tree::Map(
                fields
                    .into_iter()
                    .map(|field| (field.key, field.node.into()))
                    .collect(),
            ),
        }
    }
}

impl From<Value> for Tree {
    fn from(value: Value) -> Tree {
        match value {
            Value::Unset => Tree::Null,
            Value::Bool(flag) => Tree::Flag(flag),
            Value::Integer(value) => Tree::Number(value as f64),
            Value::Number(value) => Tree::Number(value),
            Value::Text(text) => Tree::Text(text),
            Value::Numbers(values) => Tree::List(values.into_iter().map(Tree::Number).collect()),
            Value::Integers(values) => Tree::List(
                values
                    .iter()
                    .map(|&value| Tree::Number(value as f64))
                    .collect(),
            ),
            Value::Texts(texts) => Tree::List(texts.into_iter().map(Tree::Text).collect()),
        }
    }
}

impl Tree {
    pub fn into_data(self) -> Data {
        match self {
            Tree::Flag(flag) => Data::Flag(flag),
            Tree::Number(value) => Data::scalar(value),
            Tree::Text(text) => Data::Text(text),
            Tree::Null => Data::Null,
            Tree::Map(_) => Data::unsupported("an object"),
            Tree::List(items) => list(&items).unwrap_or_else(Data::Unusable),
        }
    }

    fn items(&self) -> Option<&[Tree]> {
        match self {
            Tree::List(items) => Some(items),
            _ => None,
        }
    }

    fn into_document(self, mut document: Document) -> Result<Document, Problem> {
        let Tree::Map(fields) = self else {
            return Err("expected an object with fields such as A, B, C and D".into());
        };
        flatten(fields, "", &mut document)?;
        Ok(document)
    }
}

fn flatten(
    fields: Vec<(String, Tree)>,
    prefix: &str,
    document: &mut Document,
) -> Result<(), Problem> {
    for (key, tree) in fields {
        let name = format!("{prefix}{}", key.trim());
        match tree {
            Tree::Map(fields) if name.len() < 255 => {
                flatten(fields, &format!("{name}."), document)?
            }
            Tree::Text(class) if key == CLASS && !prefix.is_empty() => {
                document.add(&prefix[..prefix.len() - 1], None, Data::Object(class))?
            }
            tree => document.add(&name, None, tree.into_data())?,
        }
    }
    Ok(())
}

/// Words, numbers, rows of numbers, or rows of polynomials.
fn list(items: &[Tree]) -> Result<Data, String> {
    if items.iter().all(|item| item.items().is_none()) {
        let word = |item: &Tree| match item {
            Tree::Text(text) => Some(text.clone()),
            _ => None,
        };
        let words = || {
            items
                .iter()
                .map(word)
                .collect::<Option<_>>()
                .map(Data::Words)
        };
        return numbers(items, "entry")
            .map(Data::from_list)
            .or_else(|cause| words().ok_or(cause));
    }
    let mut rows = Vec::new();
    for (index, item) in (1..).zip(items) {
        rows.push(
            item.items()
                .ok_or_else(|| format!("is ragged: row {index} is not a list"))?,
        );
    }
    if rows[0].first().is_some_and(|first| first.items().is_some()) {
        let cell = |cell: &Tree| numbers(cell.items()?, "").ok();
        let cells: Option<_> = rows
            .iter()
            .map(|row| row.iter().map(cell).collect())
            .collect();
        let grid = cells.and_then(Grid::from_rows);
        return Ok(Data::Grid(
            grid.ok_or("must have a list of numbers for each output and input")?,
        ));
    }
    let row = |(index, row): (usize, &[Tree])| numbers(row, &format!("row {index}, column"));
    Ok(Data::from_rows(
        &(1..).zip(rows).map(row).collect::<Result<Vec<_>, _>>()?,
    ))
}

fn numbers(items: &[Tree], place: &str) -> Result<Vec<Complex>, String> {
    let convert = |(index, item): (usize, &Tree)| {
        let value = match item {
            Tree::Number(value) => Some(value.into()),
            // MATLAB's jsonencode writes NaN so.
            Tree::Null => Some(f64::NAN.into()),
            Tree::Text(text) if !number::may_be_thousands(text, ',') => number::parse_complex(text),
            _ => None,
        };
        value.ok_or_else(|| format!("{place} {} is not a number", index + 1))
    };
    items.iter().enumerate().map(convert).collect()
}

/// Builds a [`Tree`] within the limits, and knows where it is when the syntax fails.
#[derive(Default)]
struct Json {
    document: Document,
    path: Vec<Step>,
}

enum Step {
    Key(String),
    Index(usize),
}

impl Json {
    fn explain(&self, text: &str, error: &serde_json::Error) -> Problem {
        let (mut names, mut indices) = (Vec::new(), Vec::new());
        for step in &self.path {
            match step {
                Step::Key(key) => names.push(number::excerpt(key)),
                Step::Index(index) => indices.push(index + 1),
            }
        }
        let place = match indices[..] {
            _ if names.is_empty() || error.is_data() => String::new(),
            [entry] => format!("{}: entry {entry}: ", names.join(".")),
            [row, column] => format!("{}: row {row}, column {column}: ", names.join(".")),
            _ => format!("{}: ", names.join(".")),
        };
        // Python writes these words, which JSON does not have.
        let line = text.lines().nth(error.line().saturating_sub(1));
        let rest = line.and_then(|line| line.get(error.column().saturating_sub(1)..));
        let word = ["NaN", "Infinity"]
            .into_iter()
            .find(|word| rest.is_some_and(|rest| rest.starts_with(word)));
        let cause = match word {
            Some(word) => format!("{place}{word} is not a finite number"),
            None if error.is_data() => error.to_string(),
            None => format!("{place}not valid JSON: {error}"),
        };
        Problem::new(Some(error.line().max(1)), cause)
    }

    fn enter<E: de::Error>(&mut self, step: Step) -> Result<(), E> {
        if self.path.len() == MAX_DEPTH {
            return Err(E::custom(too_deep().cause));
        }
        self.path.push(step);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut Json {
    type Value = Tree;

    fn deserialize<D: de::Deserializer<'de>>(self, source: D) -> Result<Tree, D::Error> {
        self.document
            .reserve(1, 1)
            .map_err(|problem| de::Error::custom(problem.cause))?;
        source.deserialize_any(self)
    }
}

impl<'de> de::Visitor<'de> for &mut Json {
    type Value = Tree;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Tree, E> {
        Ok(Tree::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Tree, E> {
        Ok(Tree::Flag(flag))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Tree, E> {
        Ok(Tree::Number(value as f64))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Tree, E> {
        Ok(Tree::Number(value as f64))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Tree, E> {
        Ok(Tree::Number(value))
    }

    fn visit_str<E>(self, text: &str) -> Result<Tree, E> {
        Ok(Tree::Text(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut source: A) -> Result<Tree, A::Error> {
        let mut items = Vec::new();
        loop {
            self.enter(Step::Index(items.len()))?;
            let item = source.next_element_seed(&mut *self)?;
            self.path.pop();
            match item {
                Some(item) => items.push(item),
                None => return Ok(Tree::List(items)),
            }
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut source: A) -> Result<Tree, A::Error> {
        let mut fields = Vec::new();
        while let Some(key) = source.next_key::<String>()? {
            self.enter(Step::Key(key.clone()))?;
            fields.push((key, source.next_value_seed(&mut *self)?));
            self.path.pop();
        }
        Ok(Tree::Map(fields))
    }
}
