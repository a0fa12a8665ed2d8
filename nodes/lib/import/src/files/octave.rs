//! Octave's text format, which its `save` writes unless told otherwise, even into a `.mat`.

use std::iter::Peekable;

use super::document::{Data, Document, MAX_DEPTH, too_deep};
use super::{Problem, number};
use crate::Matrix;

const NAME: &str = "# name: ";

pub(super) fn recognises(text: &str) -> bool {
    let has = |start| text.lines().take(10).any(|line| line.starts_with(start));
    has(NAME) && has("# type: ")
}

pub(super) fn read(text: &str) -> Result<Document, Problem> {
    let mut document = Document::workspace();
    let mut lines = (1..)
        .zip(text.lines())
        .skip_while(|(_, line)| !line.starts_with(NAME))
        .peekable();
    while lines.peek().is_some() {
        read_variable(&mut lines, "", 0, &mut document)?;
    }
    Ok(document)
}

fn read_variable<'a>(
    lines: &mut Peekable<impl Iterator<Item = (usize, &'a str)>>,
    prefix: &str,
    depth: usize,
    document: &mut Document,
) -> Result<(), Problem> {
    if depth > MAX_DEPTH {
        return Err(too_deep());
    }
    let (line, first) = lines.next().ok_or("the file ends inside a struct")?;
    // An object keeps each field in a cell of one item, and a polynomial in a field of its own.
    let name = match number::excerpt(&first[NAME.len()..]) {
        own if own == "<cell-element>" || (own == "poly" && depth > 0) => {
            prefix.trim_end_matches('.').into()
        }
        own => format!("{prefix}{own}"),
    };
    let (mut kind, mut rows, mut columns, mut length) = ("", 1, 1, 0);
    let (mut class, mut body) = ("", Vec::new());
    while let Some((_, text)) = lines.next_if(|(_, text)| !text.starts_with(NAME)) {
        let count = |text: &str| text.trim().parse().unwrap_or(0usize);
        match text.split_once(": ") {
            Some(("# type", value)) => kind = value.trim().trim_start_matches("global "),
            Some(("# classname", value)) => class = value.trim(),
            Some(("# rows", value)) => rows = count(value),
            Some(("# columns", value)) => columns = count(value),
            Some(("# length", value)) => length = count(value),
            _ if text.starts_with('#') || text.trim().is_empty() => {}
            _ => {
                document.reserve(1, 1)?;
                body.push(text)
            }
        }
    }
    // The fields of a struct or object, and the items of a cell, follow as variables of their own.
    let inner = match kind {
        "scalar struct" | "struct" | "class" => Some((length, format!("{name}."))),
        "cell" => Some((rows.saturating_mul(columns), format!("{name}."))),
        _ => None,
    };
    if let Some((count, prefix)) = inner {
        if super::mat::is_system_class(class) {
            document.add(&name, Some(line), Data::Object(class.into()))?;
        }
        let first = document.items.len();
        (0..count).try_for_each(|_| read_variable(lines, &prefix, depth + 1, document))?;
        if kind == "cell" && count > 1 {
            document.gather(first, &name, rows, columns)?;
        }
        return Ok(());
    }
    document.reserve(rows, columns)?;
    let words = || body.iter().flat_map(|text| text.split_whitespace());
    let values = |count: usize| {
        let values: Option<Vec<f64>> = words().take(count + 1).map(number::parse).collect();
        values.filter(|values| values.len() == count)
    };
    let data = match kind.trim_start_matches("float ") {
        "string" | "sq_string" => Some(Data::Text(body.concat())),
        "bool" => values(1).map(|values| Data::Flag(values[0] != 0.0)),
        "scalar" | "matrix" | "null_matrix" => values(rows * columns)
            .map(|values| Data::Matrix(Matrix::from_row_slice(rows, columns, &values))),
        "diagonal matrix" => values(rows.min(columns))
            .map(|values| Data::Matrix(Matrix::from_partial_diagonal(rows, columns, &values))),
        other => Some(Data::unsupported(&format!(
            "of Octave's type '{}'",
            number::excerpt(other)
        ))),
    };
    let data =
        data.unwrap_or_else(|| Data::Unusable(format!("does not hold {rows}x{columns} numbers")));
    document.add(&name, Some(line), data)
}
