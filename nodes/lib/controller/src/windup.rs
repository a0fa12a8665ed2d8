//! Anti-windup: the controller's state follows the command that the plant really got.
//!
//! With a for that command, x⁺ = Ax + By + E(a − u), which is (A − EC)x + (B − ED)y + E·a.
//! The lab knows a only at the next step, so it sends it then as one more measurement. The parties
//! keep the last u as one more state, w, and add E(a − w) to x before they use it. While a = u that
//! term is zero whatever E is, so the state keeps the user's coordinates and a retune may change E.

use crate::controller::join;
use crate::modes::Modes;
use crate::{Controller, Decay, Matrix};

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

/// Chooses E. Only the slow modes are corrected, so that a PID's derivative keeps following y.
///
/// E is the Kalman gain that estimates those modes from the command, with y as the noise. For a PID
/// that is back-calculation, with the integral time as its time constant. A mode that y cannot
/// move, such as a constant bias, is left alone.
pub(crate) fn choose_gain(modes: &Modes) -> Matrix {
    let Controller { a, b, c, d, .. } = &modes.slow;
    let mut gain = Matrix::zeros(a.nrows(), c.nrows());
    if !a.is_empty() {
        gain = kalman_gain(a, b, c, d).unwrap_or(gain);
    }
    &modes.basis * gain
}

/// The controller with states (x, w) and measurements (y, a). `correction` is [AE; CE].
pub(crate) fn with_applied_command(controller: &Controller, correction: &Matrix) -> Controller {
    let Controller { a, b, c, d, x0 } = controller;
    let on_state = join(&[&[&join(&[&[a], &[c]]), &-correction]]);
    let on_input = join(&[&[&join(&[&[b], &[d]]), correction]]);
    let (n, m) = (a.nrows(), c.nrows());
    Controller {
        c: on_state.rows(n, m).into_owned(),
        d: on_input.rows(n, m).into_owned(),
        a: on_state,
        b: on_input,
        x0: x0.clone().resize_vertically(n + m, 0.0),
    }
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
