use num_bigint::BigInt;

use super::lanes::{Madd52, Vector, passes_self_test};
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
        std::array::from_fn(|lane| a[lane].wrapping_add(b[lane]))
    }

    fn madd(self, [low, high]: &mut [[u64; 8]; 2], a: [u64; 8], b: [u64; 8]) {
        const BITS: u64 = (1 << 52) - 1;
        for lane in 0..8 {
            let product = u128::from(a[lane] & BITS) * u128::from(b[lane] & BITS);
            low[lane] = low[lane].wrapping_add(product as u64 & BITS);
            high[lane] = high[lane].wrapping_add((product >> 52) as u64);
        }
    }
}

/// out += matrix × vector, with the entries' signed bits if they are short.
type Product<'a> = &'a dyn Fn(&Field, Option<u32>, &[u64], &[u64], &mut [u64]);

fn agrees_with_the_oracle(product: Product) {
    let mut cases = Cases::new(1);
    let sizes = [
        (1, 1),
        (4, 5),
        (3, 40),
        (12, 12),
        (13, 17),
        (21, 128),
        (12, 2048),
    ];
    for field in fields() {
        let top = BigInt::from(1) << 63u8;
        for (rows, columns) in sizes {
            let count = rows * columns;
            let short = (0..count).map(|_| BigInt::from(cases.short(64))).collect();
            // −1 is q − 1, the largest value in the limbs: every carry and bound is at its worst.
            let largest = vec![BigInt::from(-1); count];
            for (bits, matrix, vector) in [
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
                let mut out = limbs(&field, &start);
                product(
                    &field,
                    bits,
                    &limbs(&field, &matrix),
                    &limbs(&field, &vector),
                    &mut out,
                );
                let expected = matrix.chunks(columns).zip(&start).map(|(row, start)| {
                    let sum: BigInt = row.iter().zip(&vector).map(|(a, b)| a * b).sum();
                    centred(&field, sum + start)
                });
                assert_eq!(
                    field.to_integers_vartime(&out),
                    expected.collect::<Vec<_>>(),
                    "{rows}×{columns}, {bits:?}, q = {}",
                    field.modulus()
                );
            }
        }
    }
}

#[test]
fn every_back_end_of_this_processor_agrees_with_the_oracle() {
    for &backend in Backend::available() {
        agrees_with_the_oracle(&|field, bits, matrix, vector, out| {
            let mut field = field.clone();
            field.backend = backend;
            let (rows, columns) = (out.len() / field.width(), vector.len() / field.width());
            let mut operator = Operator::new(&field, rows, columns, bits);
            for (row, values) in matrix.chunks(vector.len()).enumerate() {
                operator.set_row(&field, row, values);
            }
            operator.multiply_add(&field, vector, out);
        });
    }
}

/// A back end that fails its self-test is left out silently; this makes it heard.
#[test]
#[cfg(target_arch = "x86_64")]
fn back_ends_are_offered_where_the_processor_has_them() {
    use std::io::Write;
    for (name, present) in [
        ("mulx", is_x86_feature_detected!("adx")),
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

#[test]
fn the_ifma_kernel_agrees_with_the_oracle_on_modelled_instructions() {
    assert!(passes_self_test(Vector(Model)));
    agrees_with_the_oracle(&|field, bits, matrix, vector, out| {
        let (rows, columns) = (out.len() / field.width(), vector.len() / field.width());
        let residues = &mut Residues::new(field, Vector::<Model>::SHAPE, rows, columns, bits);
        for (row, values) in matrix.chunks(vector.len()).enumerate() {
            residues.set_row(field, row, values);
        }
        ByResidues {
            field,
            residues,
            vector,
            out,
        }
        .run(Vector(Model));
    });
}
