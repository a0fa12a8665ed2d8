//! Products of large matrices, shared among a few threads. They are most of a check's time.

use std::sync::{Mutex, OnceLock};
use std::thread;

use nalgebra::DMatrixViewMut;

use super::FLUSHED;
use crate::Matrix;

/// With fewer multiplications than this, starting a thread costs more than it saves.
const SHARED_FROM: usize = 4_000_000;
/// A running loop may need the other cores.
const MOST_THREADS: usize = 4;
/// Of a symmetric product's panels only the upper part is computed. More panels save more of the
/// multiplications, but each reads the left factor again.
const SYMMETRIC_PANELS: usize = 6;
/// nalgebra's fast product needs more rows than this, and its other one is slow on short columns.
const FEW_ROWS: usize = 5;

/// A matrix is sparse if at most one entry in this many is not zero, as in a large FIR filter.
const SPARSE_ONE_IN: usize = 32;

/// The right factor of products, examined once so that it can be used many times.
pub struct Factor<'a> {
    matrix: &'a Matrix,
    /// If it is sparse, the row and column of each entry that is not zero.
    nonzero: Option<Vec<(usize, usize)>>,
}

/// `left` × `right`, with entries under [`FLUSHED`] set to zero.
pub fn product(left: &Matrix, right: &Matrix) -> Matrix {
    Factor::new(right).after(left)
}

/// As [`product`] where the result is known to be symmetric, in a little over half the time.
pub fn symmetric_product(left: &Matrix, right: &Matrix) -> Matrix {
    let factor = Factor::new(right);
    let mut product = match factor.nonzero {
        Some(_) => factor.after(left),
        None => by_panels(left, right, true),
    };
    product.fill_lower_triangle_with_upper_triangle();
    product
}

impl<'a> Factor<'a> {
    /// Finds out whether the matrix is sparse.
    pub fn new(matrix: &'a Matrix) -> Factor<'a> {
        let (rows, most) = (matrix.nrows(), matrix.len() / SPARSE_ONE_IN);
        let entries = matrix.as_slice().iter().enumerate();
        let nonzero: Vec<_> = entries
            .filter(|(_, entry)| **entry != 0.0)
            .map(|(index, _)| (index % rows, index / rows))
            .take(most + 1)
            .collect();
        Factor {
            matrix,
            nonzero: (nonzero.len() <= most).then_some(nonzero),
        }
    }

    /// `left` times this matrix, as [`product`] gives it.
    pub fn after(&self, left: &Matrix) -> Matrix {
        let mut product = match &self.nonzero {
            Some(nonzero) => {
                let mut product = Matrix::zeros(left.nrows(), self.matrix.ncols());
                for &(row, column) in nonzero {
                    let entry = self.matrix[(row, column)];
                    product
                        .column_mut(column)
                        .axpy(entry, &left.column(row), 1.0);
                }
                product
            }
            None if left.nrows() <= FEW_ROWS => left.transpose().tr_mul(self.matrix),
            None => return by_panels(left, self.matrix, false),
        };
        flush(product.as_mut_slice());
        product
    }
}

/// Each thread takes panels of the result's columns until none is left.
fn by_panels(left: &Matrix, right: &Matrix, upper_only: bool) -> Matrix {
    let (rows, columns) = (left.nrows(), right.ncols());
    let mut product = Matrix::zeros(rows, columns);
    if product.is_empty() {
        return product;
    }
    let (threads, panels) = if rows * columns * left.ncols() < SHARED_FROM {
        (1, 1)
    } else if upper_only {
        (threads(), SYMMETRIC_PANELS)
    } else {
        (threads(), threads())
    };
    let width = columns.div_ceil(panels);
    // The last panel of a symmetric product is the largest, so it goes first.
    let panels = product.as_mut_slice().chunks_mut(rows * width);
    let panels = Mutex::new(panels.enumerate().rev());
    let next_panel = || panels.lock().ok()?.next();
    let work = || {
        while let Some((index, entries)) = next_panel() {
            let (first, count) = (index * width, entries.len() / rows);
            let height = if upper_only { first + count } else { rows };
            DMatrixViewMut::from_slice(entries, rows, count)
                .rows_mut(0, height)
                .gemm(
                    1.0,
                    &left.rows(0, height),
                    &right.columns(first, count),
                    0.0,
                );
            flush(entries);
        }
    };
    thread::scope(|scope| {
        for _ in 1..threads {
            // If no thread can be started, this one does all the work.
            let _ = thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
    product
}

fn threads() -> usize {
    static THREADS: OnceLock<usize> = OnceLock::new();
    *THREADS
        .get_or_init(|| thread::available_parallelism().map_or(1, |n| n.get().min(MOST_THREADS)))
}

fn flush(entries: &mut [f64]) {
    for entry in entries {
        *entry = if entry.abs() < FLUSHED { 0.0 } else { *entry };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Small whole numbers, so that every order of summation gives the same result.
    fn whole(rows: usize, columns: usize) -> Matrix {
        Matrix::from_fn(rows, columns, |i, j| {
            ((i * 31 + j * j * 17) % 13) as f64 - 6.0
        })
    }

    #[test]
    fn panels_and_threads_give_the_plain_product() {
        for (rows, inner, columns) in [(0, 3, 2), (7, 0, 2), (2, 9, 4), (9, 9, 9), (201, 170, 163)]
        {
            let (left, right) = (whole(rows, inner), whole(inner, columns));
            assert_eq!(product(&left, &right), &left * &right);
            let sparse =
                right.map_with_location(|i, j, entry| entry * f64::from((i + 3 * j) % 50 == 0));
            assert_eq!(product(&left, &sparse), &left * &sparse);
            let across = left.transpose();
            assert_eq!(symmetric_product(&left, &across), &left * &across);
        }
    }
}
