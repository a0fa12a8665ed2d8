//! The inverse of a large matrix, with nearly all of its work in fast products.

use super::product;
use crate::Matrix;

/// The columns that are eliminated one by one before the rest catch up in one product.
const PANEL: usize = 48;

/// By Gauss–Jordan elimination with partial pivoting. `None` if the matrix is singular.
pub fn inverse(matrix: &Matrix) -> Option<Matrix> {
    let n = matrix.nrows();
    let mut work = matrix.clone();
    let mut swaps = Vec::with_capacity(n);
    for first in (0..n).step_by(PANEL) {
        let width = PANEL.min(n - first);
        for step in first..first + width {
            let pivot_row = step + work.column(step).rows_range(step..).iamax();
            work.swap_rows(step, pivot_row);
            swaps.push(pivot_row);
            let column = work.column(step).into_owned();
            let pivot = Some(column[step]).filter(|pivot| pivot.is_normal())?;
            work.column_mut(step).fill(0.0);
            work[(step, step)] = 1.0;
            for other in first..first + width {
                let factor = work[(step, other)] / pivot;
                work.column_mut(other).axpy(-factor, &column, 1.0);
                work[(step, other)] = factor;
            }
        }
        let panel = work.columns(first, width).into_owned();
        let pivot_rows = work.rows(first, width).into_owned();
        work.rows_mut(first, width).fill(0.0);
        work += product(&panel, &pivot_rows);
        work.columns_mut(first, width).copy_from(&panel);
    }
    for (step, pivot_row) in swaps.into_iter().enumerate().rev() {
        work.swap_columns(step, pivot_row);
    }
    Some(work)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_inverts_across_panels_and_refuses_a_singular_matrix() {
        for n in [0, 1, 5, PANEL, 2 * PANEL + 7] {
            let mut matrix = Matrix::from_fn(n, n, |i, j| ((i * n + j + 1).pow(2) as f64).sin());
            if n > 1 {
                matrix.fill_diagonal(0.0);
            }
            let error = inverse(&matrix).unwrap() * &matrix - Matrix::identity(n, n);
            assert!(error.norm() < 1e-9, "{n}");
        }
        assert_eq!(inverse(&Matrix::from_element(3, 3, 1.0)), None);
    }
}
