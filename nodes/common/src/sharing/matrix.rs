//! Matrices over Z_q.

use num_bigint::BigInt;

use crate::{Field, Random, Secret, kernel};

/// A matrix over Z_q, wiped when dropped.
#[derive(Clone, Debug)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    /// Row after row.
    pub(crate) limbs: Secret,
}

impl Matrix {
    /// A matrix of zeros.
    pub fn zeros(field: &Field, rows: usize, columns: usize) -> Matrix {
        Matrix {
            rows,
            columns,
            limbs: field.zeros(rows * columns),
        }
    }

    /// A matrix of independent, uniformly random entries.
    pub fn uniform(field: &Field, rows: usize, columns: usize, random: &mut Random) -> Matrix {
        let mut matrix = Matrix::zeros(field, rows, columns);
        field.uniform(random, &mut matrix.limbs);
        matrix
    }

    /// From encoded numbers, row after row.
    pub fn from_encoded(field: &Field, rows: usize, columns: usize, entries: &[i128]) -> Matrix {
        let mut matrix = Matrix::zeros(field, rows, columns);
        field.embed(entries, &mut matrix.limbs);
        matrix
    }

    /// From public integers of any size, row after row.
    pub fn from_integers_vartime(
        field: &Field,
        rows: usize,
        columns: usize,
        entries: &[BigInt],
    ) -> Matrix {
        let limbs = entries
            .iter()
            .flat_map(|entry| field.constant(entry.clone()));
        Matrix::from_limbs(field, rows, columns, &limbs.collect::<Vec<_>>())
    }

    /// The entries in [−q/2, q/2), row after row. The result is not wiped.
    pub fn to_integers_vartime(&self, field: &Field) -> Vec<BigInt> {
        field.to_integers_vartime(&self.limbs)
    }

    /// `None` unless the bytes are [`Matrix::to_bytes`] of a matrix of this size.
    pub fn from_bytes(field: &Field, rows: usize, columns: usize, bytes: &[u8]) -> Option<Matrix> {
        let limbs = field.parse(bytes, rows * columns)?;
        Some(Matrix {
            rows,
            columns,
            limbs,
        })
    }

    /// The entries in little-endian order, row after row.
    pub fn to_bytes(&self, field: &Field) -> Secret<u8> {
        let mut bytes = Secret::zeros(self.rows * self.columns * field.element_bytes());
        field.to_bytes(&self.limbs, &mut bytes);
        bytes
    }

    /// Rows and columns.
    pub fn size(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    /// The sum of two matrices of one size.
    pub fn plus(mut self, field: &Field, other: &Matrix) -> Matrix {
        assert_eq!(self.size(), other.size());
        field.add(&mut self.limbs, &other.limbs);
        self
    }

    /// The difference of two matrices of one size.
    pub fn minus(mut self, field: &Field, other: &Matrix) -> Matrix {
        assert_eq!(self.size(), other.size());
        field.sub(&mut self.limbs, &other.limbs);
        self
    }

    /// Multiplies by a public integer.
    pub fn scaled(mut self, field: &Field, factor: impl Into<BigInt>) -> Matrix {
        let mut factor = field.constant(factor);
        field.lift(&mut factor);
        field.scale(&mut self.limbs, &factor);
        self
    }

    /// The matrix product, with `self` on the left.
    pub fn times(&self, field: &Field, other: &Matrix) -> Matrix {
        assert_eq!(self.columns, other.rows);
        let width = field.width();
        let mut product = Matrix::zeros(field, self.rows, other.columns);
        for column in 0..other.columns {
            let (mut vector, mut out) = (field.zeros(other.rows), field.zeros(self.rows));
            let at = |row| (row * other.columns + column) * width;
            for (row, element) in vector.chunks_exact_mut(width).enumerate() {
                element.copy_from_slice(&other.limbs[at(row)..][..width]);
            }
            field.lift(&mut vector);
            kernel::multiply_add(field, &self.limbs, &vector, &mut out);
            for (row, element) in out.chunks_exact(width).enumerate() {
                product.limbs[at(row)..][..width].copy_from_slice(element);
            }
        }
        product
    }

    pub(crate) fn from_limbs(field: &Field, rows: usize, columns: usize, limbs: &[u64]) -> Matrix {
        assert_eq!(limbs.len(), rows * columns * field.width());
        Matrix {
            rows,
            columns,
            limbs: Secret::join(&[limbs]),
        }
    }
}
