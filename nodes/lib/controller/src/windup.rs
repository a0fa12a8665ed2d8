//! Anti-windup: the controller's state follows the command that the plant really got.
//!
//! With a for that command, x⁺ = Ax + By + E(a − u), which is (A − EC)x + (B − ED)y + E·a.
//! The lab knows a only some steps later: one, or `delay_steps`. It sends it then as one more
//! measurement. The parties keep those steps' u as more states, w, and correct x by E(a − w) before
//! they use it. While a = u that term is zero whatever E is, so a retune may change E.

use crate::controller::join;
use crate::integrators::Integrators;
use crate::modes::Modes;
use crate::{Controller, Decay, Design, Matrix};

/// The anti-windup of a checked controller.
#[derive(Clone)]
#[non_exhaustive]
pub struct AntiWindup {
    /// E, with a row for each state and a column for each command. It is as secret as the gains.
    pub gain: Matrix,
    /// Whether the check chose E, rather than the user.
    pub chosen: bool,
    /// Of A − EC. Below 1, the state is bounded for ever, whatever the plant gets.
    pub spectral_radius: f64,
    /// Certified for the state that the parties compute.
    pub decay: Decay,
}

/// E, and how it came about.
#[derive(Clone)]
pub(crate) struct Tracking {
    pub gain: Matrix,
    pub chosen: bool,
    /// If E was chosen for plain integrators.
    pub integrators: Option<Integrators>,
}

impl Tracking {
    /// The user's E, or else one that corrects only the slow modes, so that a derivative keeps
    /// following y. Unless those are plain integrators, it is the Kalman gain that estimates them
    /// from the command, with y as the noise. A mode that y cannot move is left alone.
    pub fn new(design: &Design, modes: Option<&Modes>) -> Tracking {
        let (m, n) = design.controller.c.shape();
        let given = &design.options.anti_windup_gain;
        if !given.is_empty() {
            return Tracking {
                gain: Matrix::from_row_slice(n, m, given),
                chosen: false,
                integrators: None,
            };
        }
        let integrators = modes.and_then(Integrators::find);
        let estimated = |modes: &Modes| {
            let Controller { a, b, c, d, .. } = &modes.slow;
            Some(&modes.basis * kalman_gain(a, b, c, d)?)
        };
        let gain = match &integrators {
            Some(integrators) => Some(integrators.gain.clone()),
            None => modes.filter(|m| !m.slow.a.is_empty()).and_then(estimated),
        };
        Tracking {
            gain: gain.unwrap_or_else(|| Matrix::zeros(n, m)),
            chosen: true,
            integrators,
        }
    }
}

/// The rounded controller with measurements (y, a), where a is `lag` steps old, and states (x, w), where w
/// holds the last `lag` commands, the newest first. Its outputs are those of `controller`, of which
/// the first are u, one for each column of E.
///
/// A correction reaches x, and the commands that were computed meanwhile, as if it had been known at
/// once. So the state is bounded if A − EC is stable, whatever the lag.
pub(crate) fn with_applied_command(
    controller: &Controller,
    e: &Matrix,
    lag: usize,
    fraction_bits: u32,
) -> Controller {
    let Controller { a, b, c, d, x0 } = controller;
    let ((n, m), p) = (e.shape(), b.ncols());
    let states = n + lag * m;
    // The rows of the next state, and below them those of the outputs.
    let mut on_state = Matrix::zeros(states + c.nrows(), states);
    let mut on_input = Matrix::zeros(states + c.nrows(), p + m);
    let mut correction = e.clone();
    for place in (1..lag).rev() {
        let row = n + place * m;
        let mut shift = on_state.view_mut((row, row - m), (m, m));
        shift.fill_with_identity();
        let mut late = on_input.view_mut((row, p), (m, m));
        late.copy_from(&(c.rows(0, m) * &correction));
        correction = a * correction;
    }
    let (commands, direct) = (c.rows(0, m).into_owned(), d.rows(0, m).into_owned());
    for (row, on_x, on_y) in [(0, a, b), (n, &commands, &direct), (states, c, d)] {
        on_state.view_mut((row, 0), on_x.shape()).copy_from(on_x);
        let inputs = join(&[&[on_y, &(on_x * &correction)]]);
        let mut place = on_input.view_mut((row, 0), inputs.shape());
        place.copy_from(&inputs);
    }
    let exact = Controller {
        a: on_state.rows(0, states).into_owned(),
        b: on_input.rows(0, states).into_owned(),
        c: on_state.rows(states, c.nrows()).into_owned(),
        d: on_input.rows(states, c.nrows()).into_owned(),
        x0: x0.clone().resize_vertically(states, 0.0),
    };
    // The gains on the oldest command are exactly opposite to those on a, so they are made from
    // the rounded ones: a tie rounds upwards, whatever its sign.
    let mut tracked = exact.rounded(fraction_bits);
    let Controller { a, b, c, d, .. } = &mut tracked;
    for (on_state, on_input) in [(a, b), (c, d)] {
        let mut oldest = on_state.columns_mut(states - m, m);
        oldest.copy_from(&-on_input.columns(p, m));
    }
    tracked
}

/// Solves the filter's Riccati equation by doubling: each round covers twice as many steps.
fn kalman_gain(a: &Matrix, b: &Matrix, c: &Matrix, d: &Matrix) -> Option<Matrix> {
    // A little more noise on each command damps the poles that would land on the unit circle.
    let size = join(&[&[d, &(c * b), &(c * a * b)]]).map(|entry| entry * entry);
    let extra = size.column_sum();
    let extra = extra.map(|size| if size > 0.0 { size / 100.0 } else { 1.0 });
    let noise = d * d.transpose() + Matrix::from_diagonal(&extra);
    let weight = noise.clone().lu().try_inverse()?;
    let cross = b * d.transpose();
    let gain_for = |covariance: &Matrix| {
        let innovation = c * covariance * c.transpose() + &noise;
        Some((a * covariance * c.transpose() + &cross) * innovation.lu().try_inverse()?)
    };

    let identity = Matrix::identity(a.nrows(), a.nrows());
    let mut transition = a - &cross * &weight * c;
    let mut information = c.transpose() * &weight * c;
    let mut covariance = b * b.transpose() - &cross * &weight * cross.transpose();
    let mut gain = gain_for(&covariance)?;
    for round in 0..40 {
        let update = (&identity + &covariance * &information)
            .lu()
            .try_inverse()?;
        let carried = &transition * &update;
        covariance += &carried * &covariance * transition.transpose();
        information += transition.transpose() * &information * update * &transition;
        transition = carried * &transition;
        let next = gain_for(&covariance).filter(|next| next.iter().all(|e| e.is_finite()))?;
        let has_converged = (&next - &gain).amax() <= 1e-12 * next.amax();
        gain = next;
        // A chain of integrators reaches the command only after as many steps as it is long.
        if has_converged && 1 << round >= a.nrows() {
            break;
        }
    }
    Some(gain)
}
