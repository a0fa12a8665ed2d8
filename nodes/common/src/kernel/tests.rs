use num_bigint::BigInt;

use super::digits::{DIGIT_MASK, Digits, Madd52, passes_self_test};
use super::*;
use crate::tests::{Cases, centred, fields, limbs};

/// Intel's description of the instructions, lane by lane.
#[derive(Clone, Copy)]
struct Model;

impl Madd52 for Model {
    type Register = [u64; 8];

    fn load(self, words: [u64; 8]) -> [u64; 8] {
        words
    }

    fn store(self, register: [u64; 8]) -> [u64; 8] {
        register
    }

    fn add(self, a: [u64; 8], b: [u64; 8]) -> [u64; 8] {
        std::array::from_fn(|lane| a[lane] + b[lane])
    }

    fn split(self, a: [u64; 8]) -> [[u64; 8]; 2] {
        [a.map(|lane| lane & DIGIT_MASK), a.map(|lane| lane >> 52)]
    }

    /// The instructions wrap around, but the kernel must never make them.
    fn madd(self, [mut low, mut high]: [[u64; 8]; 2], a: [u64; 8], b: u64) -> [[u64; 8]; 2] {
        for lane in 0..8 {
            let product = u128::from(a[lane] & DIGIT_MASK) * u128::from(b & DIGIT_MASK);
            low[lane] += product as u64 & DIGIT_MASK;
            high[lane] += (product >> 52) as u64;
        }
        [low, high]
    }
}

/// out += matrix × vector, with the entries' signed bits if they are short. Without a back end, it
/// runs the IFMA kernel on the model.
fn product(
    backend: Option<Backend>,
    field: &Field,
    bits: Option<u32>,
    [matrix, vector]: [&[u64]; 2],
    out: &mut [u64],
) {
    let (rows, columns) = (out.len() / field.width(), vector.len() / field.width());
    let each_row = matrix.chunks(vector.len()).enumerate();
    let Some(backend) = backend else {
        let mut digits = Digits::new(field, rows, columns, bits);
        each_row.for_each(|(row, values)| digits.set_row(field, row, values));
        return at_width!(field, z => digits.multiply_add(z, Model, vector, out));
    };
    let mut field = field.clone();
    field.backend = backend;
    let mut operator = Operator::new(&field, rows, columns, bits);
    each_row.for_each(|(row, values)| operator.set_row(&field, row, values));
    operator.multiply_add(&field, vector, out);
}

#[test]
fn every_back_end_and_the_modelled_ifma_kernel_agree_with_the_oracle() {
    assert!(passes_self_test(Model));
    let mut cases = Cases::new(1);
    let sizes = [
        (1, 1),
        (4, 5),
        (3, 40),
        (12, 12),
        (13, 17),
        (21, 128),
        (9, 511),
        (9, 2048),
    ];
    for field in fields() {
        let top = BigInt::from(1) << 63u8;
        for (rows, columns) in sizes {
            let count = rows * columns;
            let short = (0..count).map(|_| BigInt::from(cases.short(64))).collect();
            // −1 is q − 1, the largest value in the limbs: every carry and bound is at its worst.
            let largest = vec![BigInt::from(-1); count];
            // Entries that fill two digits exactly.
            let widest = vec![(BigInt::from(1) << 103u8) - 1; count];
            for (bits, matrix, vector) in [
                (Some(104), widest, largest[..columns].to_vec()),
                (
                    None,
                    cases.elements(&field, count),
                    cases.elements(&field, columns),
                ),
                (None, largest.clone(), largest[..columns].to_vec()),
                (Some(64), short, cases.elements(&field, columns)),
                (Some(64), vec![-&top; count], largest[..columns].to_vec()),
                (Some(64), vec![&top - 1; count], largest[..columns].to_vec()),
            ] {
                let start = cases.elements(&field, rows);
                let expected = matrix.chunks(columns).zip(&start).map(|(row, start)| {
                    let sum: BigInt = row.iter().zip(&vector).map(|(a, b)| a * b).sum();
                    centred(&field, sum + start)
                });
                let expected = limbs(&field, &expected.collect::<Vec<_>>());
                let (matrix, vector) = (limbs(&field, &matrix), limbs(&field, &vector));
                for backend in Backend::available().iter().copied().map(Some).chain([None]) {
                    let mut out = limbs(&field, &start);
                    product(backend, &field, bits, [&matrix, &vector], &mut out);
                    let q = field.modulus();
                    assert_eq!(
                        out, expected,
                        "{backend:?}: {rows}×{columns}, {bits:?}, q = {q}"
                    );
                }
            }
        }
    }
}

/// A back end that fails its self-test is left out silently; this makes it heard.
#[test]
#[cfg(target_arch = "x86_64")]
fn back_ends_are_offered_where_the_processor_has_them() {
    use std::io::Write;
    for (name, present) in [
        (
            "mulx",
            is_x86_feature_detected!("adx") && is_x86_feature_detected!("avx2"),
        ),
        ("ifma", is_x86_feature_detected!("avx512ifma")),
    ] {
        assert_eq!(
            Backend::available().iter().any(|b| b.name() == name),
            present
        );
        if !present {
            // Past the test harness's capture.
            writeln!(
                std::io::stderr(),
                "SKIPPED: this processor cannot run the {name} back end"
            )
            .unwrap();
        }
    }
}
