//! From transfer functions to state spaces.

use nalgebra::DVector;
use splitloop_statespace::{MAX_STATES, join};

use crate::{Complex, Controller, Matrix};

/// Up to this order, a discrete polynomial is expanded about the centre of its roots.
const MAX_SHIFTED_ORDER: usize = 20;

/// Why a transfer function has no state space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TransferError {
    #[error("has a denominator of zero")]
    ZeroDenominator,
    #[error("has more zeros than poles, so it would need future measurements: add a filter's pole")]
    Improper,
    #[error("has a complex root without its conjugate, or a complex coefficient")]
    NotReal,
    #[error("needs more than the limit of {MAX_STATES} states")]
    TooLarge,
    #[error("has coefficients that overflow")]
    Overflow,
}

/// A numerator and a denominator, each from its highest power down.
pub(crate) type Ratio = (Vec<f64>, Vec<f64>);

/// `entries` has a ratio for each output and input, row after row. Entries of one row, or of one
/// column, that have the same denominator share its states.
pub(crate) fn from_polynomials(
    entries: &[Ratio],
    inputs: usize,
    is_discrete: bool,
) -> Result<Controller, TransferError> {
    let entries: Vec<Ratio> = entries.iter().map(monic).collect::<Result<_, _>>()?;
    let outputs = entries.len() / inputs;
    let by_input = share_states(
        inputs,
        outputs,
        |input, output| &entries[output * inputs + input],
        is_discrete,
    );
    let by_output = share_states(
        outputs,
        inputs,
        |output, input| &entries[output * inputs + input],
        is_discrete,
    );
    let system = match (by_input, by_output) {
        (Ok(one), Ok(other)) if other.a.nrows() < one.a.nrows() => transposed(&other),
        (Ok(one), _) => one,
        (Err(_), other) => transposed(&other?),
    };
    finite(system)
}

/// Each entry is its zeros, poles and gain. It becomes a chain of sections of order two, because
/// multiplying the roots out would lose digits.
pub(crate) fn from_roots(
    entries: &[(&[Complex], &[Complex], f64)],
    inputs: usize,
    is_discrete: bool,
) -> Result<Controller, TransferError> {
    if entries
        .iter()
        .map(|(zeros, poles, _)| zeros.len().max(poles.len()))
        .sum::<usize>()
        > MAX_STATES
    {
        return Err(TransferError::TooLarge);
    }
    let mut parts = Vec::new();
    for (index, &(zeros, poles, gain)) in entries
        .iter()
        .enumerate()
        .filter(|(_, entry)| entry.2 != 0.0)
    {
        if zeros.len() > poles.len() {
            return Err(TransferError::Improper);
        }
        let mut numerators = real_factors(zeros)?.into_iter();
        let mut chain = Controller::stateless(Matrix::from_element(1, 1, gain));
        for denominator in real_factors(poles)? {
            let ratio = monic(&(numerators.next().unwrap_or(vec![1.0]), denominator))?;
            chain = in_series(&chain, &companion(&[&ratio.0], &ratio.1, is_discrete));
        }
        parts.push((index % inputs, vec![index / inputs], chain));
    }
    finite(side_by_side(&parts, inputs, entries.len() / inputs))
}

/// With a denominator that starts with 1, and a numerator of the same length.
fn monic((numerator, denominator): &Ratio) -> Result<Ratio, TransferError> {
    let trimmed = |list: &[f64]| {
        list.iter()
            .copied()
            .skip_while(|&entry| entry == 0.0)
            .collect::<Vec<_>>()
    };
    let (numerator, denominator) = (trimmed(numerator), trimmed(denominator));
    let leading = *denominator.first().ok_or(TransferError::ZeroDenominator)?;
    if numerator.is_empty() {
        return Ok((vec![0.0], vec![1.0]));
    }
    let padding = denominator
        .len()
        .checked_sub(numerator.len())
        .ok_or(TransferError::Improper)?;
    let numerator = std::iter::repeat_n(0.0, padding).chain(numerator);
    Ok((
        numerator.map(|entry| entry / leading).collect(),
        denominator.iter().map(|entry| entry / leading).collect(),
    ))
}

/// A companion form for each input and each distinct denominator behind it.
fn share_states<'a>(
    inputs: usize,
    outputs: usize,
    entry: impl Fn(usize, usize) -> &'a Ratio,
    is_discrete: bool,
) -> Result<Controller, TransferError> {
    let (mut parts, mut states) = (Vec::new(), 0);
    for input in 0..inputs {
        let mut left: Vec<usize> = (0..outputs).collect();
        while let Some(&first) = left.first() {
            let denominator = &entry(input, first).1;
            let sharing: Vec<usize>;
            (sharing, left) = left
                .iter()
                .partition(|&&output| output == first || entry(input, output).1 == *denominator);
            states += denominator.len() - 1;
            if states > MAX_STATES {
                return Err(TransferError::TooLarge);
            }
            let numerators: Vec<&[f64]> = sharing
                .iter()
                .map(|&output| &entry(input, output).0[..])
                .collect();
            parts.push((
                input,
                sharing,
                companion(&numerators, denominator, is_discrete),
            ));
        }
    }
    Ok(side_by_side(&parts, inputs, outputs))
}

/// One input, and an output for each numerator.
///
/// A fast sampling rate crowds the poles near z = 1, where the last digits of the coefficients decide
/// them. Written in powers of z − 1 instead, the same polynomials are no more sensitive than in s.
fn companion(numerators: &[&[f64]], denominator: &[f64], is_discrete: bool) -> Controller {
    let n = denominator.len() - 1;
    let centre = if is_discrete && (1..=MAX_SHIFTED_ORDER).contains(&n) {
        let mean_pole = -denominator[1] / n as f64;
        ((2.0 * mean_pole).round() / 2.0).clamp(-1.0, 1.0)
    } else {
        0.0
    };
    let denominator = shifted(denominator, centre);
    let numerators: Vec<Vec<f64>> = numerators
        .iter()
        .map(|numerator| shifted(numerator, centre))
        .collect();
    let a = Matrix::from_fn(n, n, |row, column| match row {
        0 => -denominator[column + 1],
        _ => f64::from(row == column + 1),
    });
    Controller {
        a: a + Matrix::identity(n, n) * centre,
        b: Matrix::from_fn(n, 1, |row, _| f64::from(row == 0)),
        c: Matrix::from_fn(numerators.len(), n, |row, column| {
            (-numerators[row][0]).mul_add(denominator[column + 1], numerators[row][column + 1])
        }),
        d: Matrix::from_fn(numerators.len(), 1, |row, _| numerators[row][0]),
        x0: DVector::zeros(n),
    }
}

/// The coefficients in powers of z − `centre`, which is zero or ± a power of two. The sums cancel
/// heavily, so each carries its rounding error along (Knuth's two-sum).
fn shifted(polynomial: &[f64], centre: f64) -> Vec<f64> {
    let (mut sums, mut errors) = (polynomial.to_vec(), vec![0.0; polynomial.len()]);
    for end in (1..sums.len()).rev().filter(|_| centre != 0.0) {
        for index in 1..=end {
            let (one, other) = (sums[index], centre * sums[index - 1]);
            let sum = one + other;
            let part = sum - one;
            errors[index] += (one - (sum - part)) + (other - part) + centre * errors[index - 1];
            sums[index] = sum;
        }
    }
    sums.iter()
        .zip(errors)
        .map(|(sum, error)| sum + error)
        .collect()
}

/// Real polynomials of order two with these roots, smallest roots first, and then one of order one
/// if a root is left over.
fn real_factors(roots: &[Complex]) -> Result<Vec<Vec<f64>>, TransferError> {
    let is_real = |root: &Complex| root.im.abs() <= 1e-12 * root.norm_sqr().sqrt();
    let (real, mut complex): (Vec<Complex>, Vec<Complex>) =
        roots.iter().partition(|root| is_real(root));
    let mut factors = Vec::new();
    while let Some(root) = complex.pop() {
        let is_conjugate =
            |other: &Complex| (other.conj() - root).norm_sqr() <= 1e-18 * root.norm_sqr();
        complex.swap_remove(
            complex
                .iter()
                .position(is_conjugate)
                .ok_or(TransferError::NotReal)?,
        );
        factors.push(vec![1.0, -2.0 * root.re, root.norm_sqr()]);
    }
    let mut real: Vec<f64> = real.iter().map(|root| root.re).collect();
    real.sort_by(f64::total_cmp);
    let pairs = real.chunks_exact(2);
    let left_over = pairs.remainder().iter().map(|root| vec![1.0, -root]);
    factors.extend(pairs.map(|pair| vec![1.0, -pair[0] - pair[1], pair[0] * pair[1]]));
    factors.sort_by(|one, other| one[2].abs().total_cmp(&other[2].abs()));
    factors.extend(left_over);
    Ok(factors)
}

fn in_series(first: &Controller, second: &Controller) -> Controller {
    let gap = Matrix::zeros(first.a.nrows(), second.a.nrows());
    Controller {
        a: join(&[&[&first.a, &gap], &[&(&second.b * &first.c), &second.a]]),
        b: join(&[&[&first.b], &[&(&second.b * &first.d)]]),
        c: join(&[&[&(&second.d * &first.c), &second.c]]),
        d: &second.d * &first.d,
        x0: DVector::zeros(first.a.nrows() + second.a.nrows()),
    }
}

/// Each part has one input, and drives the outputs that are listed with it.
fn side_by_side(
    parts: &[(usize, Vec<usize>, Controller)],
    inputs: usize,
    outputs: usize,
) -> Controller {
    let n = parts.iter().map(|(.., part)| part.a.nrows()).sum();
    let mut whole = Controller {
        a: Matrix::zeros(n, n),
        b: Matrix::zeros(n, inputs),
        c: Matrix::zeros(outputs, n),
        d: Matrix::zeros(outputs, inputs),
        x0: DVector::zeros(n),
    };
    let mut first = 0;
    for (input, rows, part) in parts {
        let order = part.a.nrows();
        whole
            .a
            .view_mut((first, first), (order, order))
            .copy_from(&part.a);
        whole
            .b
            .view_mut((first, *input), (order, 1))
            .copy_from(&part.b);
        for (own, &row) in rows.iter().enumerate() {
            whole
                .c
                .view_mut((row, first), (1, order))
                .copy_from(&part.c.row(own));
            whole.d[(row, *input)] = part.d[own];
        }
        first += order;
    }
    whole
}

fn transposed(system: &Controller) -> Controller {
    Controller {
        a: system.a.transpose(),
        b: system.c.transpose(),
        c: system.b.transpose(),
        d: system.d.transpose(),
        x0: system.x0.clone(),
    }
}

fn finite(system: Controller) -> Result<Controller, TransferError> {
    let is_finite = system.phi().iter().all(|entry| entry.is_finite());
    is_finite.then_some(system).ok_or(TransferError::Overflow)
}
