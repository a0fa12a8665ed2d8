//! A matrix as MATLAB or Octave prints it below `A =`: without brackets, and perhaps with a common
//! factor, labelled rows and columns, or its columns in several parts.

use super::Cursor;
use crate::files::document::{Data, Document};
use crate::files::{Problem, number};

pub(super) fn block(
    at: &mut Cursor,
    document: &mut Document,
) -> Result<Result<Data, String>, Problem> {
    let mut rows: Vec<Vec<f64>> = Vec::new();
    let (mut next_row, mut factor, mut labelled) = (0, 1.0, false);
    loop {
        let mut ahead = *at;
        ahead.skip_blank_lines();
        let line = ahead.take_while(|c| !matches!(c, '\n' | '%' | '#'));
        document.reserve(1, line.split_whitespace().count())?;
        let words: Vec<&str> = line.split_whitespace().collect();
        let entries = &words[usize::from(labelled).min(words.len())..];
        let values: Option<Vec<f64>> = entries
            .iter()
            .map(|word| number::parse_with_comma(word))
            .collect();
        match (&words[..], values) {
            ([scale, "*"], _) if rows.is_empty() => match number::parse(scale) {
                Some(scale) => factor = scale,
                None => break,
            },
            (["Diagonal", "Matrix"], _) => {}
            (["Column" | "Columns", ..], _) => next_row = 0,
            ([_, ..], _) if words.iter().all(|word| is_label(word)) => {
                (next_row, labelled) = (0, true)
            }
            (_, Some(values)) if !values.is_empty() => {
                if next_row == rows.len() {
                    rows.push(Vec::new());
                }
                rows[next_row].extend(values.iter().map(|value| value * factor));
                next_row += 1;
            }
            // A row that is part numbers is a broken row, not the text after the matrix.
            _ if !line.contains(['=', ':'])
                && words.iter().any(|word| number::parse(word).is_some()) =>
            {
                let cause = format!(
                    "row {}: '{}' is not a row of numbers",
                    next_row + 1,
                    number::excerpt(line)
                );
                return Err(Problem::new(Some(ahead.line), cause));
            }
            _ => break,
        }
        *at = ahead;
    }
    if rows.is_empty() {
        return Ok(Err("has no numbers after its equals sign".into()));
    }
    document.note(
        "printed matrices keep only the digits that were shown: use `format long`, or save a file",
    );
    Ok(Ok(Data::from_rows(&rows)))
}

/// As x1 and u2 are.
fn is_label(word: &str) -> bool {
    word.strip_prefix(['x', 'u'])
        .is_some_and(|index| index.parse::<u32>().is_ok())
}
