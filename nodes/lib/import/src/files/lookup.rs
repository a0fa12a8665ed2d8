//! Finds a document's values by name, in either case, and gives each the shape that its use needs.

use std::cell::RefCell;
use std::collections::HashSet;

use super::document::{Data, Document, Item};
use super::{Problem, number};
use crate::Matrix;

pub(super) struct Lookup<'a> {
    items: &'a [Item],
    /// For each item, its name as [`key`] spells it.
    pub keys: Vec<String>,
    used: RefCell<HashSet<usize>>,
}

/// A side of a matrix.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Any,
    /// Its length, and what it counts.
    Is(usize, &'static str),
}

impl<'a> Lookup<'a> {
    pub fn new(document: &'a Document) -> Lookup<'a> {
        Lookup {
            items: &document.items,
            keys: document.items.iter().map(|item| key(&item.name)).collect(),
            used: RefCell::default(),
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.keys.contains(&key(name))
    }

    /// Of `A` and `a`, the one that is spelt as `name` is.
    pub fn get(&self, name: &str) -> Result<Option<&'a Item>, Problem> {
        let wanted = key(name);
        let mut found: Vec<usize> = (0..self.keys.len())
            .filter(|&index| self.keys[index] == wanted)
            .collect();
        let leaf = name.rsplit('.').next().unwrap_or(name);
        if found
            .iter()
            .any(|&index| self.items[index].name.ends_with(leaf))
        {
            found.retain(|&index| self.items[index].name.ends_with(leaf));
        }
        self.used.borrow_mut().extend(&found);
        match found[..] {
            [] => Ok(None),
            [index] => Ok(Some(&self.items[index])),
            [.., last] => Err(self.items[last].problem(match &self.items[last].data {
                Data::Unusable(cause) => cause,
                _ => "is given more than once",
            })),
        }
    }

    /// The first of `names` that stands under one of `prefixes`.
    pub fn first(&self, prefixes: &[&str], names: &[&str]) -> Result<Option<&'a Item>, Problem> {
        Ok(self.all(prefixes, names)?.first().copied())
    }

    pub fn all(&self, prefixes: &[&str], names: &[&str]) -> Result<Vec<&'a Item>, Problem> {
        let full = prefixes
            .iter()
            .flat_map(|prefix| names.iter().map(move |name| format!("{prefix}{name}")));
        full.filter_map(|name| self.get(&name).transpose())
            .collect()
    }

    pub fn unused(&self) -> impl Iterator<Item = &'a Item> {
        let items = self.items.iter().enumerate();
        items
            .filter(|(index, _)| !self.used.borrow().contains(index))
            .map(|(_, item)| item)
    }
}

/// Formats without nesting write `plant_A` for `plant.A`.
fn key(name: &str) -> String {
    let name = name.to_lowercase();
    match name.split_once('_') {
        Some((group @ ("plant" | "controller" | "format"), rest)) => format!("{group}.{rest}"),
        _ => name,
    }
}

impl Item {
    pub fn problem(&self, cause: impl std::fmt::Display) -> Problem {
        Problem::new(
            self.line,
            format!("{}: {cause}", number::excerpt(&self.name)),
        )
    }

    pub fn number(&self) -> Result<f64, Problem> {
        match self.list()?[..] {
            [value] => Ok(value),
            _ => Err(self.problem("must be one number")),
        }
    }

    pub fn flag(&self) -> Result<bool, Problem> {
        match self.data {
            Data::Flag(flag) => Ok(flag),
            _ => Ok(self.number()? != 0.0),
        }
    }

    pub fn text(&self) -> Result<&str, Problem> {
        match &self.data {
            Data::Text(text) => Ok(text.trim()),
            Data::Unusable(cause) => Err(self.problem(cause)),
            _ => Err(self.problem("must be a word in quotes")),
        }
    }

    /// One row or one column.
    pub fn list(&self) -> Result<Vec<f64>, Problem> {
        match self.finite()? {
            matrix if matrix.nrows().min(matrix.ncols()) <= 1 => Ok(matrix.data.into()),
            matrix => Err(self.problem(format!(
                "is {}x{}, but must be one row or column",
                matrix.nrows(),
                matrix.ncols()
            ))),
        }
    }

    /// A flat list is one row, or one column if only that fits.
    pub fn matrix(&self, rows: Side, columns: Side) -> Result<Matrix, Problem> {
        let matrix = self.finite()?;
        let fits = |(r, c)| rows.admits(r) && columns.admits(c);
        let (r, c) = matrix.shape();
        let flat = matches!(self.data, Data::List(_));
        if fits((r, c)) {
            return Ok(matrix);
        }
        if flat && fits((c, r)) {
            return Ok(matrix.transpose());
        }
        let found = if flat {
            format!("is a flat list of {c} numbers")
        } else {
            format!("is {r}x{c}")
        };
        let hint = match () {
            _ if flat => "; write a matrix as a list of rows",
            _ if fits((c, r)) => "; is it transposed?",
            _ => "",
        };
        let needs: Vec<String> = [rows.describe("row"), columns.describe("column")]
            .into_iter()
            .flatten()
            .collect();
        Err(self.problem(format!("{found}, but needs {}{hint}", needs.join(" and "))))
    }

    pub fn square(&self) -> Result<Matrix, Problem> {
        match self.finite()? {
            matrix if matrix.is_empty() => Ok(Matrix::zeros(0, 0)),
            matrix if matrix.is_square() => Ok(matrix),
            matrix if matches!(self.data, Data::List(_)) => Err(self.problem(format!(
                "is a flat list of {} numbers; write it as a list of rows",
                matrix.len()
            ))),
            matrix => Err(self.problem(format!(
                "is {}x{}, but must be square",
                matrix.nrows(),
                matrix.ncols()
            ))),
        }
    }

    /// Its numbers in the shape that the file gives them.
    pub fn finite(&self) -> Result<Matrix, Problem> {
        let matrix = match &self.data {
            Data::Matrix(matrix) => matrix.clone(),
            Data::List(list) => Matrix::from_row_slice(1, list.len(), list),
            Data::Text(text) => match number::parse_with_comma(text) {
                Some(value) if !number::may_be_thousands(text, ',') => {
                    Matrix::from_element(1, 1, value)
                }
                _ => {
                    return Err(
                        self.problem(format!("'{}' is not a number", number::excerpt(text)))
                    );
                }
            },
            Data::Flag(_) => return Err(self.problem("is true or false, not a number")),
            Data::Unusable(cause) => return Err(self.problem(cause)),
        };
        match matrix.iter().position(|entry| !entry.is_finite()) {
            None => Ok(matrix),
            Some(index) => {
                let (row, column) = (index % matrix.nrows() + 1, index / matrix.nrows() + 1);
                Err(self.problem(format!(
                    "row {row}, column {column}: {} is not a finite number",
                    matrix[index]
                )))
            }
        }
    }
}

impl Side {
    fn admits(self, length: usize) -> bool {
        match self {
            Side::Any => length > 0,
            Side::Is(needed, _) => length == needed,
        }
    }

    fn describe(self, line: &str) -> Option<String> {
        match self {
            Side::Any => None,
            Side::Is(1, what) => Some(format!("1 {line} (for the one {what})")),
            Side::Is(needed, what) => Some(format!("{needed} {line}s (one for each {what})")),
        }
    }
}
