use std::collections::BTreeSet;

use num_bigint::BigInt;
use rand::Rng;

use super::{Cases, centred, fields};
use crate::sharing::*;
use crate::{Field, Format, Random};

fn matrix(cases: &mut Cases, field: &Field, rows: usize, columns: usize) -> Matrix {
    Matrix::from_integers_vartime(field, rows, columns, &cases.elements(field, rows * columns))
}

fn oracle_product(field: &Field, x: &Matrix, y: &Matrix) -> Vec<BigInt> {
    let ((d1, d2), (_, d3)) = (x.size(), y.size());
    let (x, y) = (x.to_integers_vartime(field), y.to_integers_vartime(field));
    let entry = |at: usize| {
        (0..d2)
            .map(|k| &x[at / d3 * d2 + k] * &y[k * d3 + at % d3])
            .sum()
    };
    (0..d1 * d3).map(|at| centred(field, entry(at))).collect()
}

#[test]
fn local_operations_act_on_the_secret() {
    let (mut cases, random) = (Cases::new(4), &mut Random::seeded(4));
    for field in &fields() {
        let [x, y] = [(); 2].map(|()| matrix(&mut cases, field, 3, 3));
        let [xs, ys] = [&x, &y].map(|secret| Share::split(field, secret.clone(), random));
        let open = |work: &dyn Fn(Share, &Share) -> Share| {
            let shares = [0, 1].map(|i| work(xs[i].clone(), &ys[i]));
            Share::reconstruct(field, shares).to_integers_vartime(field)
        };
        let combine = |a: i32, b: i32| -> Vec<BigInt> {
            let pairs = x
                .to_integers_vartime(field)
                .into_iter()
                .zip(y.to_integers_vartime(field));
            pairs.map(|(x, y)| centred(field, a * x + b * y)).collect()
        };
        assert_eq!(open(&|x, _| x), combine(1, 0));
        assert_eq!(open(&|x, y| x.plus(field, y)), combine(1, 1));
        assert_eq!(open(&|x, y| x.minus(field, y)), combine(1, -1));
        assert_eq!(open(&|x, _| x.plus_public(field, &y)), combine(1, 1));
        assert_eq!(open(&|x, _| x.minus_public(field, &y)), combine(1, -1));
        assert_eq!(open(&|x, _| x.scaled(field, -7)), combine(-7, 0));
        assert_eq!(
            open(&|x, _| x.times_public(field, &y)),
            oracle_product(field, &x, &y)
        );
        assert_eq!(
            open(&|x, _| x.public_times(field, &y)),
            oracle_product(field, &y, &x)
        );
    }
}

#[test]
fn mult_gives_shares_of_the_product_for_any_sizes() {
    let (mut cases, random) = (Cases::new(5), &mut Random::seeded(5));
    for field in &fields() {
        for _ in 0..20 {
            let [d1, d2, d3] = [(); 3].map(|()| cases.0.random_range(0..7));
            let (x, y) = (
                matrix(&mut cases, field, d1, d2),
                matrix(&mut cases, field, d2, d3),
            );
            let [xs, ys] = [&x, &y].map(|secret| Share::split(field, secret.clone(), random));
            let [t0, t1] = Triple::deal(field, [d1, d2, d3], random);
            let [m0, m1] = [(0, t0), (1, t1)].map(|(i, t)| Mult::start(field, &xs[i], &ys[i], t));
            let (o0, o1) = (m0.opening().clone(), m1.opening().clone());
            let z = Share::reconstruct(field, [m0.finish(field, &o1), m1.finish(field, &o0)]);
            assert_eq!(z.to_integers_vartime(field), oracle_product(field, &x, &y));
        }
    }
}

#[test]
fn trunc_errs_by_at_most_one_up_to_the_edges_of_its_range() {
    let (mut cases, random) = (Cases::new(6), &mut Random::seeded(6));
    let mut errors = BTreeSet::new();
    for field in &fields() {
        for l in [1, 2, 32, 64, 70] {
            let format = &Format::new(72, l, 40, field.modulus().clone()).unwrap();
            let (edge, half) = (
                BigInt::from(1) << (format.kappa() - 1),
                BigInt::from(1) << (l - 1),
            );
            let mut values: Vec<_> = cases
                .elements(field, 100)
                .iter()
                .map(|v| v % &edge)
                .collect();
            for _ in 0..10 {
                values.extend([-&edge, 1 - &edge, &edge - 1, &edge - &half, -&half]);
                values.extend([&half - 1, half.clone(), 0.into(), 1.into(), (-1).into()]);
            }
            let x = Matrix::from_integers_vartime(field, 100, 2, &values);
            let ([x0, x1], [r0, r1]) = (
                Share::split(field, x, random),
                TruncMask::deal(format, 100, 2, random),
            );
            let (t0, t1) = (Trunc::start(format, x0, r0), Trunc::start(format, x1, r1));
            let z1 = t1.finish(format, Some(t0.opening()));
            let z = Share::reconstruct(field, [t0.finish(format, None), z1]);
            let pairs = z.to_integers_vartime(field).into_iter().zip(values);
            errors.extend(pairs.map(|(z, x)| z - ((x + &half) >> l)));
        }
    }
    assert_eq!(errors, [-1, 0, 1].map(BigInt::from).into());
}
