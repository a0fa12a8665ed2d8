//! The named values of a file, whatever its format.

use super::Problem;
use crate::Matrix;

/// Numbers in one file: a controller and a plant of 1000 states each fit.
pub(super) const MAX_NUMBERS: usize = 5_000_000;
/// Levels of lists, objects, structs or brackets.
pub(super) const MAX_DEPTH: usize = 32;
const MAX_NAMES: usize = 10_000;
const MAX_NAME_BYTES: usize = 255;

#[derive(Default)]
pub(super) struct Document {
    pub items: Vec<Item>,
    pub notes: Vec<String>,
    numbers: usize,
}

pub(super) struct Item {
    /// As the file spells it, with dots between levels.
    pub name: String,
    pub line: Option<usize>,
    pub data: Data,
}

#[derive(Clone)]
pub(super) enum Data {
    Matrix(Matrix),
    /// Numbers without a shape.
    List(Vec<f64>),
    Flag(bool),
    Text(String),
    /// Why it cannot be read. That matters only if the controller needs it.
    Unusable(String),
}

impl Document {
    pub fn add(&mut self, name: &str, line: Option<usize>, data: Data) -> Result<(), Problem> {
        if self.items.len() == MAX_NAMES {
            return Err(Problem::new(
                line,
                format!("more than the limit of {MAX_NAMES} names"),
            ));
        }
        if name.len() > MAX_NAME_BYTES {
            return Err(Problem::new(
                line,
                format!("a name longer than the limit of {MAX_NAME_BYTES} bytes"),
            ));
        }
        let name = name.into();
        self.items.push(Item { name, line, data });
        Ok(())
    }

    /// Counts numbers against the limit, before they take any memory.
    pub fn reserve(&mut self, rows: usize, columns: usize) -> Result<(), Problem> {
        // A matrix with no columns still costs time for each row.
        self.numbers = self
            .numbers
            .saturating_add(rows.max(1).saturating_mul(columns.max(1)));
        if self.numbers > MAX_NUMBERS {
            return Err(format!("more than the limit of {MAX_NUMBERS} numbers").into());
        }
        Ok(())
    }

    pub fn note(&mut self, note: &str) {
        if !self.notes.iter().any(|known| known == note) {
            self.notes.push(note.into());
        }
    }
}

impl Data {
    pub fn scalar(value: f64) -> Data {
        Data::Matrix(Matrix::from_element(1, 1, value))
    }

    pub fn from_rows(rows: &[Vec<f64>]) -> Data {
        let columns = rows.first().map_or(0, Vec::len);
        match rows.iter().position(|row| row.len() != columns) {
            Some(row) => Data::Unusable(format!(
                "is ragged: row {} has {} entries, but row 1 has {columns}",
                row + 1,
                rows[row].len()
            )),
            None => Data::Matrix(Matrix::from_fn(rows.len(), columns, |row, column| {
                rows[row][column]
            })),
        }
    }

    pub fn unsupported(what: &str) -> Data {
        Data::Unusable(format!("is {what}, not a real matrix"))
    }
}

pub(super) fn too_deep() -> Problem {
    format!("nested deeper than the limit of {MAX_DEPTH}").into()
}
