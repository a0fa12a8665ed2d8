use num_bigint::{BigInt, BigUint};

use super::{Cases, PENDULUM, centred, fields, limbs, pendulum_gains};
use crate::sharing::Matrix;
use crate::*;

#[test]
fn arithmetic_agrees_with_the_oracle() {
    let mut cases = Cases::new(2);
    for field in &fields() {
        let (a, b) = (cases.elements(field, 2000), cases.elements(field, 2000));
        let check = |work: &dyn Fn(&mut [u64], &[u64]),
                     oracle: &dyn Fn(&BigInt, &BigInt) -> BigInt| {
            let mut out = limbs(field, &a);
            work(&mut out, &limbs(field, &b));
            let expected: Vec<_> = a.iter().zip(&b).map(|(a, b)| oracle(a, b)).collect();
            assert_eq!(out, limbs(field, &expected), "q = {}", field.modulus());
        };
        check(&|a, b| field.add(a, b), &|a, b| a + b);
        check(&|a, b| field.sub(a, b), &|a, b| a - b);
        for bits in [1, 32, 63, 64, 65, 126] {
            check(&|a, _| field.shift_down(a, bits), &|a, _| a >> bits);
        }
        let multiply = |a: &mut [u64], b: &[u64]| {
            field.lift(a);
            for (a, b) in a.chunks_mut(field.width()).zip(b.chunks(field.width())) {
                field.scale(a, b);
            }
        };
        check(&multiply, &|a, b| a * b);
    }
}

#[test]
fn conversions_keep_the_centred_value() {
    let mut cases = Cases::new(3);
    for field in &fields() {
        let values = cases.elements(field, 500);
        let matrix = Matrix::from_integers_vartime(field, 500, 1, &values);
        let parsed = Matrix::from_bytes(field, 500, 1, &matrix.to_bytes(field)).unwrap();
        assert_eq!(parsed.to_integers_vartime(field), values);

        let mut floats = [0.0; 500];
        field.to_floats(&matrix.limbs, 1.0, &mut floats);
        for (float, value) in floats.iter().zip(&values) {
            let exact: f64 = value.to_string().parse().unwrap();
            assert!((float - exact).abs() <= 2.0 * f64::EPSILON * exact.abs());
        }

        let shorts: Vec<i128> = (0..100).map(|_| cases.short(128)).collect();
        let expected: Vec<_> = shorts.iter().map(|&s| centred(field, s.into())).collect();
        let embedded = Matrix::from_encoded(field, 100, 1, &shorts);
        assert_eq!(embedded.to_integers_vartime(field), expected);

        let q = field.modulus().value().to_bytes_le();
        assert!(field.parse(&q, 1).is_none() && field.parse(&q[1..], 1).is_none());
    }
}

#[test]
fn the_bound_is_248_bits_for_the_papers_numbers() {
    assert_eq!(modulus_bits_required(64, 32, 80, 3, 2, 2.34, 0.59), 248);
    assert_eq!(modulus_bits_required(64, 32, 80, 3, 2, 1.0, 1.0), u32::MAX);
    assert_eq!(Format::default().modulus().to_string(), "2^256 - 189");
}

#[test]
fn a_small_modulus_is_refused_with_the_bits_needed() {
    let format = |bits| Format::new(64, 32, 80, Modulus::with_bits(bits).unwrap());
    assert!(format(249).unwrap().require(248).is_ok());
    let error = format(248).unwrap().require(248).unwrap_err().to_string();
    assert!(
        error.contains("at least 248") && error.contains("249 bits"),
        "{error}"
    );
    assert!(matches!(
        format(128),
        Err(FormatError::ModulusTooSmall { .. })
    ));
    for bits in [0, 127, 513] {
        assert_eq!(
            Modulus::with_bits(bits),
            Err(FormatError::ModulusLength(bits.into()))
        );
    }
}

#[test]
fn composites_are_refused() {
    let prime = |bits| Modulus::with_bits(bits).unwrap().value().clone();
    // Chernick's form (6k + 1)(12k + 1)(18k + 1) passes Fermat's test when its factors are prime.
    let k = BigUint::from(1u8) << 44u8;
    let chernick = (0u32..300).map(|i| [6u8, 12, 18].iter().map(|&a| (&k + i) * a + 1u8).product());
    let others = [prime(128) * prime(129), prime(128).pow(2), prime(256) + 1u8];
    for composite in chernick.chain(others) {
        assert_eq!(Modulus::new(composite), Err(FormatError::Composite));
    }
}

#[test]
fn encoding_rounds_halves_up_and_never_wraps() {
    let format = Format::new(8, 4, 40, Modulus::with_bits(128).unwrap()).unwrap();
    let mut out = [0; 5];
    format
        .encode(
            &[-8.0, 7.9375, 0.03125, -0.03125, 0.031249999999999997],
            &mut out,
        )
        .unwrap();
    assert_eq!(out, [-128, 127, 1, 0, 0]);
    assert_eq!(format.decode(127), 7.9375);
    for bad in [7.97, -8.04, f64::NAN, f64::INFINITY] {
        assert_eq!(format.encode(&[0.0, bad], &mut out).unwrap_err().index, 1);
    }
    let error = Program::encode(format, PENDULUM, &pendulum_gains(), &[0.0; 3]).unwrap_err();
    assert!(error.to_string().starts_with("B: entry 1 "), "{error}");
}

#[test]
fn debug_output_shows_no_secret() {
    let format = Format::default();
    let program = Program::encode(format.clone(), PENDULUM, &pendulum_gains(), &[0.0; 3]).unwrap();
    let gain = program.row(3)[3];
    let matrix = Matrix::from_encoded(format.field(), 1, 1, &[gain]);
    assert!(!format!("{program:?} {matrix:?}").contains(&gain.to_string()));
}
