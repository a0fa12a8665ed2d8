//! JSON, and YAML that is not a ROS parameter file: objects of numbers, lists and lists of rows.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess};
use yaml_rust2::parser::{Event, Parser};

use super::document::{Data, Document, MAX_DEPTH, too_deep};
use super::{Problem, number};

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
    let mut document = Document::default();
    // The lists and mappings that are still open, each with its items so far.
    let mut open: Vec<Vec<Tree>> = vec![Vec::new()];
    let mut parser = Parser::new_from_str(text);
    loop {
        let (event, mark) = parser.next_token().map_err(|error| {
            Problem::new(
                Some(error.marker().line()),
                format!("not valid YAML: {}", error.info()),
            )
        })?;
        document.reserve(1, 1)?;
        let tree = match event {
            Event::StreamEnd => break,
            Event::SequenceStart(..) | Event::MappingStart(..) if open.len() > MAX_DEPTH => {
                return Err(too_deep());
            }
            Event::SequenceStart(..) | Event::MappingStart(..) => {
                open.push(Vec::new());
                continue;
            }
            Event::SequenceEnd => Tree::List(open.pop().unwrap_or_default()),
            Event::MappingEnd => Tree::from_pairs(open.pop().unwrap_or_default()),
            Event::Scalar(text, ..) => match &*text.to_lowercase() {
                "" | "~" | "null" => Tree::Null,
                ".nan" | ".inf" | "-.inf" => Tree::Number(f64::NAN),
                flag @ ("true" | "false") => Tree::Flag(flag == "true"),
                _ => Tree::Text(text),
            },
            Event::Alias(_) => {
                return Err(Problem::new(
                    Some(mark.line()),
                    "a YAML alias: write its value out",
                ));
            }
            _ => continue,
        };
        if let Some(items) = open.last_mut() {
            items.push(tree);
        }
    }
    match open.pop().map(<[Tree; 1]>::try_from) {
        Some(Ok([tree])) => tree.into_document(document),
        _ => Err("expected one YAML document".into()),
    }
}

impl Tree {
    pub fn into_data(self) -> Data {
        match self {
            Tree::Flag(flag) => Data::Flag(flag),
            Tree::Number(value) => Data::scalar(value),
            Tree::Text(text) => Data::Text(text),
            Tree::Null => Data::Unusable("is null".into()),
            Tree::Map(_) => Data::unsupported("an object"),
            Tree::List(items) if !items.iter().any(|item| matches!(item, Tree::List(_))) => {
                numbers(&items, "entry").map_or_else(Data::Unusable, Data::List)
            }
            Tree::List(items) => {
                let row = |(index, item): (usize, &Tree)| match item {
                    Tree::List(row) => numbers(row, &format!("row {}, column", index + 1)),
                    _ => Err(format!("is ragged: row {} is not a list", index + 1)),
                };
                let rows: Result<Vec<_>, _> = items.iter().enumerate().map(row).collect();
                rows.map_or_else(Data::Unusable, |rows| Data::from_rows(&rows))
            }
        }
    }

    fn from_pairs(items: Vec<Tree>) -> Tree {
        let mut items = items.into_iter();
        let pair = || match (items.next()?, items.next()?) {
            (Tree::Text(key), value) => Some((key, value)),
            (_, value) => Some(("?".into(), value)),
        };
        Tree::Map(std::iter::from_fn(pair).collect())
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
            // As Python's None is: not given.
            Tree::Null => {}
            tree => document.add(&name, None, tree.into_data())?,
        }
    }
    Ok(())
}

fn numbers(items: &[Tree], place: &str) -> Result<Vec<f64>, String> {
    let convert = |(index, item): (usize, &Tree)| {
        let value = match item {
            Tree::Number(value) => Some(*value),
            // MATLAB's jsonencode writes NaN so.
            Tree::Null => Some(f64::NAN),
            Tree::Text(text) if !number::may_be_thousands(text, ',') => {
                number::parse_with_comma(text)
            }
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
