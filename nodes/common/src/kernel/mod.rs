//! Matrix-vector products mod q: lazy reduction, and no allocation after set-up.
//!
//! A small matrix is multiplied limb by limb. A large one is kept as residues ([`residue`]), which
//! takes under a third of the multiplications. Both are compiled once for each [`Backend`].

mod lanes;
mod residue;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::OnceLock;

use crate::field::at_width;
use crate::{Field, Secret};
use lanes::{Lanes, Scalar};
use residue::Residues;

/// From this many rows and columns on, residues save more than converting to them costs.
const RESIDUES_FROM: usize = 8;

/// An instruction set for the products. Only those that this processor has can be obtained.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backend(Kind);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Portable,
    #[cfg(target_arch = "x86_64")]
    X86(x86::Extension),
}

impl Backend {
    /// Plain Rust, for any processor.
    pub const PORTABLE: Backend = Backend(Kind::Portable);

    /// What this processor can run, slowest first.
    pub fn available() -> &'static [Backend] {
        static FOUND: OnceLock<Vec<Backend>> = OnceLock::new();
        FOUND.get_or_init(|| {
            let found = [Backend::PORTABLE].into_iter();
            #[cfg(target_arch = "x86_64")]
            let found = found.chain(x86::detect().map(|extension| Backend(Kind::X86(extension))));
            found.collect()
        })
    }

    /// The fastest that this processor can run.
    pub fn best() -> Backend {
        *Backend::available().last().unwrap_or(&Backend::PORTABLE)
    }

    /// `portable`, `mulx` or `ifma`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Kind::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Kind::X86(extension) => extension.name(),
        }
    }

    fn run<J: Job>(self, job: J) -> J::Output {
        match self.0 {
            Kind::Portable => job.run(Scalar),
            #[cfg(target_arch = "x86_64")]
            Kind::X86(extension) => extension.run(job),
        }
    }
}

/// Work that is inlined into each back end, and so compiled with that back end's instructions.
trait Job {
    type Output;

    fn run<L: Lanes>(self, lanes: L) -> Self::Output;
}

/// A secret matrix, laid out to be multiplied many times.
pub(crate) struct Operator {
    rows: usize,
    columns: usize,
    backend: Backend,
    entries: Entries,
}

enum Entries {
    /// Row after row.
    Lifted(Secret),
    Residues(Box<Residues>),
}

impl Operator {
    /// A zero matrix. If its entries will be signed integers of `entry_bits`, it can be smaller.
    pub fn new(field: &Field, rows: usize, columns: usize, entry_bits: Option<u32>) -> Operator {
        let entries = if rows.min(columns) < RESIDUES_FROM {
            Entries::Lifted(field.zeros(rows * columns))
        } else {
            let shape = field.backend.run(AskShape);
            let residues = Residues::new(field, shape, rows, columns, entry_bits);
            Entries::Residues(Box::new(residues))
        };
        Operator {
            rows,
            columns,
            backend: field.backend,
            entries,
        }
    }

    pub fn set_row(&mut self, field: &Field, row: usize, values: &[u64]) {
        assert!(row < self.rows && values.len() == self.columns * field.width());
        match &mut self.entries {
            Entries::Lifted(entries) => {
                let entries = &mut entries[row * values.len()..][..values.len()];
                entries.copy_from_slice(values);
                field.lift(entries);
            }
            Entries::Residues(residues) => residues.set_row(field, row, values),
        }
    }

    /// out += self × vector.
    pub fn multiply_add(&mut self, field: &Field, vector: &[u64], out: &mut [u64]) {
        assert_eq!(vector.len(), self.columns * field.width());
        assert_eq!(out.len(), self.rows * field.width());
        match &mut self.entries {
            Entries::Lifted(entries) => multiply_add(field, entries, vector, out),
            Entries::Residues(residues) => self.backend.run(ByResidues {
                field,
                residues,
                vector,
                out,
            }),
        }
    }
}

/// out += matrix × vector, where one of the two has been lifted.
pub(crate) fn multiply_add(field: &Field, matrix: &[u64], vector: &[u64], out: &mut [u64]) {
    assert_eq!(matrix.len() * field.width(), vector.len() * out.len());
    if !matrix.is_empty() {
        field.backend.run(ByLimbs {
            field,
            matrix,
            vector,
            out,
        });
    }
}

struct AskShape;

impl Job for AskShape {
    type Output = lanes::Shape;

    fn run<L: Lanes>(self, _: L) -> lanes::Shape {
        L::SHAPE
    }
}

struct ByLimbs<'a> {
    field: &'a Field,
    matrix: &'a [u64],
    vector: &'a [u64],
    out: &'a mut [u64],
}

impl Job for ByLimbs<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) {
        at_width!(self.field, z => {
            let vector = z.each(self.vector);
            for (row, out) in z.each_mut(self.out).iter_mut().enumerate() {
                let row = &z.each(self.matrix)[row * vector.len()..][..vector.len()];
                *out = z.add(out, &z.dot(row, vector));
            }
        })
    }
}

struct ByResidues<'a> {
    field: &'a Field,
    residues: &'a mut Residues,
    vector: &'a [u64],
    out: &'a mut [u64],
}

impl Job for ByResidues<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        at_width!(self.field, z => self.residues.multiply_add(z, lanes, self.vector, self.out))
    }
}
