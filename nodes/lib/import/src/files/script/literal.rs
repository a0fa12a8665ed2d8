//! What follows the equals sign: a number, a word in quotes, or a matrix in brackets.

use super::cursor::{Cursor, Dialect};
use crate::files::document::{Data, Document, Grid};
use crate::files::{Problem, number};
use crate::{Complex, Matrix};

pub(super) const NOT_EVALUATED: &str = "is an expression, and those are not evaluated";
const MIXED_MARKS: &str =
    "mixes commas and spaces between digits, as with decimal commas: write decimal points";

pub(super) enum Failure {
    /// It ends the reading.
    File(Problem),
    /// It spoils this value alone.
    Value(String),
}

/// `alone` says that the value is not an argument, so that a comma in it cannot be a separator.
pub(super) fn expression(
    at: &mut Cursor,
    document: &mut Document,
    alone: bool,
) -> Result<Data, Failure> {
    if let Some(text) = at.quoted() {
        return Ok(Data::Text(text.into()));
    }
    if at.rest.starts_with('{') {
        return cells(at, document);
    }
    let negated = at.rest.starts_with("-[") && at.eat("-");
    let data = if at.rest.starts_with('[') {
        brackets(at, document, false)?
    } else {
        word(at, document, alone)?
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
        _ if negated => return Err(NOT_EVALUATED.into()),
        other => other,
    })
}

/// A number, a constant, or a call that only spells out a matrix.
fn word(at: &mut Cursor, document: &mut Document, alone: bool) -> Result<Data, Failure> {
    let start = *at;
    match at.name().rsplit('.').next().unwrap_or_default() {
        "true" | "True" => Ok(Data::Flag(true)),
        "false" | "False" => Ok(Data::Flag(false)),
        "None" => Ok(Data::Null),
        "inf" | "Inf" => Ok(Data::scalar(f64::INFINITY)),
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
                // Any other type would round the entries.
                let kind = at
                    .take_while(|c| c != ')')
                    .trim_end_matches([' ', '"', '\'']);
                let is_whole = |matrix: &Matrix| matrix.iter().all(|entry| entry.fract() == 0.0);
                let is_exact = match &data {
                    Data::Matrix(matrix) => is_whole(matrix),
                    Data::List(list) => list.iter().all(|entry| entry.fract() == 0.0),
                    _ => false,
                };
                let holds =
                    kind.contains("float") || kind.ends_with("double") || kind.contains("complex");
                if !(holds || (is_exact && kind.contains("int"))) {
                    return Err(NOT_EVALUATED.into());
                }
            }
            expect(at, ")")?;
            Ok(data)
        }
        call @ ("zeros" | "ones" | "eye") => {
            let numpy = start.rest.starts_with('n') || at.dialect == Dialect::Python;
            let mut depth = 0;
            let sizes = at.take_while(|c| {
                let inside = depth > 0 || c == '(';
                depth += i32::from(c == '(') - i32::from(c == ')');
                inside && (c.is_ascii_digit() || "(), ".contains(c))
            });
            if !sizes.ends_with(')') {
                return Err(NOT_EVALUATED.into());
            }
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
            scalar(at, alone)
        }
    }
}

fn scalar(at: &mut Cursor, alone: bool) -> Result<Data, Failure> {
    let start = at.rest;
    token(at);
    // Outside brackets, a comma between digits can only be a decimal mark.
    if alone
        && at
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
    Ok(Data::from_rows(&[vec![
        fraction(text).ok_or(NOT_EVALUATED)?,
    ]]))
}

/// MATLAB's `[1 2; 3 4]`, or Python's `[[1, 2], [3, 4]]`.
fn brackets(at: &mut Cursor, document: &mut Document, python: bool) -> Result<Data, Failure> {
    expect(at, "[")?;
    at.skip_blank_lines();
    let (mut rows, mut marks) = (Vec::new(), Marks::default());
    if at.rest.starts_with('[') {
        if at.rest[1..].trim_start().starts_with('[') {
            return nested_lists(at, document);
        }
        // MATLAB sets [[1 2], [3 4]] side by side, where Python makes two rows.
        let mut side_by_side = false;
        while at.eat("[") {
            rows.push(row(at, document, rows.len(), true, &mut marks)?);
            expect(at, "]")?;
            let line = at.line;
            at.skip_blank_lines();
            let ends_row = !at.eat(",") && at.eat(";");
            at.skip_blank_lines();
            side_by_side |= !ends_row && at.line == line && at.rest.starts_with('[');
        }
        if side_by_side && at.dialect == Dialect::Matlab {
            return Err(NOT_EVALUATED.into());
        }
    } else if python || at.dialect == Dialect::Python {
        let list = row(at, document, 0, true, &mut marks)?;
        expect(at, "]")?;
        return Ok(Data::from_list(list));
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
    if marks.between_digits && marks.with_space && at.dialect != Dialect::Python {
        return Err(MIXED_MARKS.into());
    }
    Ok(Data::from_rows(&rows))
}

/// MATLAB's `{[1 2], 1; 3, [4 5]}`: a polynomial for each pair of an output and an input.
fn cells(at: &mut Cursor, document: &mut Document) -> Result<Data, Failure> {
    expect(at, "{")?;
    let mut rows = vec![Vec::new()];
    loop {
        at.skip_blanks();
        if at.eat("}") {
            rows.retain(|row: &Vec<_>| !row.is_empty());
            return Ok(Grid::from_rows(rows).ok_or(NOT_EVALUATED).map(Data::Grid)?);
        } else if at.eat(";") || at.eat("\n") {
            document.reserve(1, 1)?;
            rows.push(Vec::new());
        } else if !at.eat(",") {
            document.reserve(1, 1)?;
            let cell = if at.rest.starts_with('[') {
                brackets(at, document, false)?
            } else {
                scalar(at, false)?
            };
            let last = rows.len() - 1;
            rows[last].push(cell.vector().ok_or(NOT_EVALUATED)?);
        }
    }
}

/// The same in Python, `[[[1, 2], [1]], [[3], [4, 5]]]`, after its first bracket.
fn nested_lists(at: &mut Cursor, document: &mut Document) -> Result<Data, Failure> {
    let next = |at: &mut Cursor| {
        at.skip_blank_lines();
        at.eat(",");
        at.skip_blank_lines();
        at.eat("[")
    };
    let mut rows = Vec::new();
    while next(at) {
        let mut cells = Vec::new();
        while next(at) {
            document.reserve(1, 1)?;
            cells.push(row(at, document, rows.len(), true, &mut Marks::default())?);
            expect(at, "]")?;
        }
        expect(at, "]")?;
        document.reserve(1, 1)?;
        rows.push(cells);
    }
    expect(at, "]")?;
    Ok(Grid::from_rows(rows).ok_or(NOT_EVALUATED).map(Data::Grid)?)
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
) -> Result<Vec<Complex>, Failure> {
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
            let shown = number::without_digits(if text.is_empty() {
                at.rest_of_line()
            } else {
                text
            });
            let (row, column) = (index + 1, entries.len() + 1);
            return Err(Failure::Value(format!(
                "row {row}, column {column}: '{shown}' is not a number"
            )));
        };
        // In Python, [1 -2] is a subtraction.
        if at.dialect == Dialect::Python && !entries.is_empty() && !separator.contains(',') {
            return Err(NOT_EVALUATED.into());
        }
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
        c.is_whitespace() || ",;[](){}'%#".contains(c) || text[index..].starts_with("...")
    });
    at.take(end.map_or(text.len(), |(index, _)| index))
}

/// A number, or one over another as in 1/3.
fn fraction(text: &str) -> Option<Complex> {
    match text.split_once('/') {
        Some((above, below)) => Some((number::parse(above)? / number::parse(below)?).into()),
        None => number::parse_complex(text),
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
