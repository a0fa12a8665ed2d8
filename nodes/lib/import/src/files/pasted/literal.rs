//! What follows the equals sign: a number, a word in quotes, or a matrix in brackets.

use super::Cursor;
use crate::Matrix;
use crate::files::document::{Data, Document};
use crate::files::{Problem, number};

pub(super) const NOT_EVALUATED: &str =
    "is an expression, and those are not evaluated: write out its numbers";
const MIXED_MARKS: &str =
    "mixes commas and spaces between digits, as with decimal commas: write decimal points";

enum Failure {
    File(Problem),
    Value(String),
}

pub(super) fn value(
    at: &mut Cursor,
    document: &mut Document,
) -> Result<Result<Data, String>, Problem> {
    let result = expression(at, document).and_then(|data| {
        at.skip_blanks();
        match at.rest.chars().next() {
            None | Some(';' | ',' | '\n') => Ok(data),
            _ => Err(NOT_EVALUATED.into()),
        }
    });
    match result {
        Ok(data) => Ok(Ok(data)),
        Err(Failure::Value(cause)) => Ok(Err(cause)),
        Err(Failure::File(problem)) => Err(problem),
    }
}

fn expression(at: &mut Cursor, document: &mut Document) -> Result<Data, Failure> {
    if let Some(quote) = ['\'', '"']
        .into_iter()
        .find(|&quote| at.rest.starts_with(quote))
    {
        at.take(1);
        let text = at.take_while(|c| c != quote && c != '\n');
        expect(at, &quote.to_string())?;
        return Ok(Data::Text(text.into()));
    }
    let negated = at.rest.starts_with("-[") && at.eat("-");
    let data = if at.rest.starts_with('[') {
        brackets(at, document, false)?
    } else {
        word(at, document)?
    };
    let transposed = ["'", ".'", ".T"].iter().any(|mark| at.eat(mark));
    Ok(match data {
        Data::Matrix(matrix) => {
            let matrix = if negated { -matrix } else { matrix };
            Data::Matrix(if transposed {
                matrix.transpose()
            } else {
                matrix
            })
        }
        other => other,
    })
}

/// A number, a constant, or a call that only spells out a matrix.
fn word(at: &mut Cursor, document: &mut Document) -> Result<Data, Failure> {
    let start = *at;
    match at.name().rsplit('.').next().unwrap_or_default() {
        "true" | "True" => Ok(Data::Flag(true)),
        "false" | "False" => Ok(Data::Flag(false)),
        "array" | "asarray" | "matrix" => {
            expect(at, "(")?;
            at.skip_blank_lines();
            let data = brackets(at, document, true)?;
            at.skip_blank_lines();
            if at
                .rest
                .strip_prefix(',')
                .is_some_and(|rest| rest.trim_start().starts_with("dtype"))
            {
                at.take_while(|c| c != ')');
            }
            expect(at, ")")?;
            Ok(data)
        }
        call @ ("zeros" | "ones" | "eye") => {
            let numpy = start.rest.starts_with(['n']);
            let sizes = at.take_while(|c| c.is_ascii_digit() || "(), ".contains(c));
            let sizes = sizes
                .split(['(', ')', ',', ' '])
                .filter_map(|size| size.parse().ok());
            let (rows, columns) = match sizes.take(3).collect::<Vec<usize>>()[..] {
                [size] if numpy && call != "eye" => (1, size),
                [size] => (size, size),
                [rows, columns] => (rows, columns),
                _ => return Err(NOT_EVALUATED.into()),
            };
            document.reserve(rows, columns)?;
            let entry = |row, column| f64::from(call == "ones" || (call == "eye" && row == column));
            Ok(Data::Matrix(Matrix::from_fn(rows, columns, entry)))
        }
        _ => {
            *at = start;
            scalar(at)
        }
    }
}

fn scalar(at: &mut Cursor) -> Result<Data, Failure> {
    let start = at.rest;
    token(at);
    // Outside brackets, a comma between digits can only be a decimal mark.
    if at
        .rest
        .strip_prefix(',')
        .is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
    {
        at.take(1);
        token(at);
    }
    let text = &start[..start.len() - at.rest.len()];
    if number::may_be_thousands(text, ',') {
        return Err(
            "has a comma that may mark decimals or thousands: write a decimal point".into(),
        );
    }
    Ok(Data::scalar(fraction(text).ok_or(NOT_EVALUATED)?))
}

/// MATLAB's `[1 2; 3 4]`, or Python's `[[1, 2], [3, 4]]`.
fn brackets(at: &mut Cursor, document: &mut Document, python: bool) -> Result<Data, Failure> {
    expect(at, "[")?;
    at.skip_blank_lines();
    let (mut rows, mut marks) = (Vec::new(), Marks::default());
    if at.rest.starts_with('[') {
        while at.eat("[") {
            rows.push(row(at, document, rows.len(), true, &mut marks)?);
            expect(at, "]")?;
            at.skip_blank_lines();
            let _ = at.eat(",") || at.eat(";");
            at.skip_blank_lines();
        }
    } else if python {
        let list = row(at, document, 0, true, &mut marks)?;
        expect(at, "]")?;
        return Ok(Data::List(list));
    } else {
        loop {
            let entries = row(at, document, rows.len(), false, &mut marks)?;
            rows.extend((!entries.is_empty()).then_some(entries));
            if !(at.eat(";") || at.eat("\n")) {
                break;
            }
        }
    }
    expect(at, "]")?;
    if marks.between_digits && marks.with_space {
        return Err(MIXED_MARKS.into());
    }
    Ok(Data::from_rows(&rows))
}

/// The separators that a matrix has used. `[0,5 1,5]` has both, and MATLAB would read four entries.
#[derive(Default)]
struct Marks {
    between_digits: bool,
    with_space: bool,
}

fn row(
    at: &mut Cursor,
    document: &mut Document,
    index: usize,
    python: bool,
    marks: &mut Marks,
) -> Result<Vec<f64>, Failure> {
    let mut entries = Vec::new();
    let mut last = "";
    loop {
        let before = at.rest;
        for comma in [true, false] {
            if python {
                at.skip_blank_lines()
            } else {
                at.skip_blanks()
            }
            let _ = comma && at.eat(",");
        }
        let separator = &before[..before.len() - at.rest.len()];
        if at.rest.is_empty() || at.rest.starts_with([']', ';', '\n']) {
            return Ok(entries);
        }
        document.reserve(1, 1)?;
        let text = token(at);
        let Some(value) = fraction(text) else {
            let shown = number::excerpt(if text.is_empty() {
                at.rest_of_line()
            } else {
                text
            });
            let (row, column) = (index + 1, entries.len() + 1);
            return Err(Failure::Value(format!(
                "row {row}, column {column}: '{shown}' is not a number"
            )));
        };
        let digit_first = text.starts_with(|c: char| c.is_ascii_digit());
        if separator == "," && digit_first && !last.contains('.') && !text.contains('.') {
            marks.between_digits = true;
            // No one writes an entry as 05.
            marks.with_space |= text.len() > 1 && text.starts_with('0');
        } else if !entries.is_empty() {
            marks.with_space |= separator.contains([' ', '\t']);
        }
        entries.push(value);
        last = text;
    }
}

fn token<'a>(at: &mut Cursor<'a>) -> &'a str {
    let text = at.rest;
    let end = text.char_indices().find(|&(index, c)| {
        c.is_whitespace() || ",;[]()'%#".contains(c) || text[index..].starts_with("...")
    });
    at.take(end.map_or(text.len(), |(index, _)| index))
}

/// A number, or one over another as in 1/3.
fn fraction(text: &str) -> Option<f64> {
    match text.split_once('/') {
        Some((above, below)) => Some(number::parse(above)? / number::parse(below)?),
        None => number::parse_with_comma(text),
    }
}

fn expect(at: &mut Cursor, text: &str) -> Result<(), Failure> {
    if at.eat(text) {
        Ok(())
    } else {
        Err(NOT_EVALUATED.into())
    }
}

impl From<&str> for Failure {
    fn from(cause: &str) -> Failure {
        Failure::Value(cause.into())
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Failure {
        Failure::File(problem)
    }
}
