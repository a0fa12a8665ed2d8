//! What MATLAB, Octave and python-control print: matrices without brackets, and remarks on a model.

use super::cursor::{Cursor, Dialect};
use super::literal::Failure;
use crate::Complex;
use crate::files::document::{Data, Document};
use crate::files::{Problem, number};

/// Takes the line if it is one of those below a printed model, such as "Sample time: 0.1 seconds".
pub(super) fn remark(at: &mut Cursor, document: &mut Document) -> Result<bool, Problem> {
    let mut ahead = *at;
    let text = ahead.rest_of_line();
    if text.len() > 200 || text.contains('=') || at.dialect == Dialect::Python {
        return Ok(false);
    }
    let text = text.trim().to_lowercase();
    let period = ["sample time:", "sampling time:"]
        .iter()
        .find_map(|label| text.strip_prefix(label));
    let (name, data) = match period
        .map(|rest| rest.split_whitespace().collect::<Vec<_>>())
        .as_deref()
    {
        Some(["unspecified"]) => ("Ts", Data::scalar(-1.0)),
        Some([period] | [period, "s" | "sec" | "second" | "seconds"]) => {
            ("Ts", Data::Text((*period).into()))
        }
        Some(_) => ("Ts", Data::Unusable("is not a time in seconds".into())),
        None if text.ends_with("model.") && text.starts_with("continuous-time") => {
            ("continuous", Data::Flag(true))
        }
        None if ["input delays", "output delays", "internal delays"]
            .iter()
            .any(|start| text.starts_with(start)) =>
        {
            ("InputDelay", Data::Flag(true))
        }
        None => return Ok(false),
    };
    document.add(name, Some(at.line), data)?;
    *at = ahead;
    Ok(true)
}

/// Whether the line shows that a transfer function or a PID is printed here as a formula.
pub(super) fn is_formula(line: &str) -> bool {
    let ends = [
        "-time transfer function.",
        "-time zero/pole/gain model.",
        "in parallel form.",
        "in standard form.",
    ];
    let is_matlabs = line.starts_with(['C', 'D'])
        && line.contains("-time ")
        && ends.iter().any(|end| line.ends_with(end));
    is_matlabs || line.starts_with("Transfer function '") || line.starts_with("<TransferFunction>")
}

/// python-control prints a line `dt = …` for every model that is not continuous.
pub(super) fn finish(text: &str, document: &mut Document) -> Result<(), Problem> {
    let heads_model = |line: &str| {
        let classes = ["<StateSpace", "<LinearIOSystem", "<LinearICSystem"];
        classes
            .iter()
            .any(|class| line.trim_start().starts_with(class))
    };
    if text.lines().any(heads_model) && !document.has("dt") && !document.has("continuous") {
        document.add("continuous", None, Data::Flag(true))?;
    }
    Ok(())
}

/// The rows below `A =`: perhaps with a common factor, with labels, or with the columns in several parts.
pub(super) fn block(at: &mut Cursor, document: &mut Document) -> Result<Data, Failure> {
    let mut rows: Vec<Vec<Complex>> = Vec::new();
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
                rows[next_row].extend(values.iter().map(|value| Complex::from(value * factor)));
                next_row += 1;
            }
            // A row that is part numbers is a broken row, not the text after the matrix.
            _ if !line.contains(['=', ':'])
                && words.iter().any(|word| number::parse(word).is_some()) =>
            {
                let cause = format!("row {} is not a row of numbers", next_row + 1);
                return Err(Problem::new(Some(ahead.line), cause).into());
            }
            _ => break,
        }
        *at = ahead;
    }
    if rows.is_empty() {
        return Err("has no numbers after its equals sign".into());
    }
    document.note(
        "printed matrices keep only the digits that were shown: use `format long`, or save a file",
    );
    Ok(Data::from_rows(&rows))
}

/// As x1 and u2 are.
fn is_label(word: &str) -> bool {
    word.strip_prefix(['x', 'u'])
        .is_some_and(|index| index.parse::<u32>().is_ok())
}
