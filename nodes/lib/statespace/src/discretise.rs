//! From continuous time, and from PID gains, to the discrete state space that the parties compute.

use std::str::FromStr;

use nalgebra::DVector;

use crate::controller::join;
use crate::{Controller, Matrix};

/// How s becomes z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discretisation {
    /// Exact for an input that is constant over each period.
    ZeroOrderHold,
    /// The bilinear transform, or trapezoidal rule.
    Tustin,
    /// s = (z − 1)/T.
    ForwardEuler,
    /// s = (z − 1)/(T·z).
    BackwardEuler,
}

/// u = (kp + ki/s + kd·s/(tf·s + 1))·e, for one channel.
#[derive(Clone, Copy)]
pub struct Pid {
    /// The proportional gain.
    pub kp: f64,
    /// The integral gain, in 1/s.
    pub ki: f64,
    /// The derivative gain, in s.
    pub kd: f64,
    /// The time constant of the derivative's filter, in s.
    pub tf: f64,
    /// How the integral is discretised.
    pub integral: Discretisation,
    /// How the filtered derivative is discretised.
    pub derivative: Discretisation,
}

/// Why a continuous design has no discrete counterpart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DiscretiseError {
    /// Its dynamics are far faster than the period, or far from stable.
    #[error("is too large to discretise at this period")]
    TooLarge,
    /// A pole lies at 2/T for Tustin's method, or at 1/T for backward Euler.
    #[error("has a pole that this method maps to infinity")]
    PoleAtInfinity,
    /// Only backward Euler makes a plain derivative causal and stable.
    #[error(
        "a derivative needs a filter: give its time constant tf in s, or the discretisation backward_euler"
    )]
    UnfilteredDerivative,
}

impl Discretisation {
    /// The methods as files and flags name them.
    pub const NAMES: [&str; 4] = ["zoh", "tustin", "euler", "backward_euler"];

    /// Its entry in [`Discretisation::NAMES`].
    pub fn name(self) -> &'static str {
        Discretisation::NAMES[self as usize]
    }

    /// The realisation is SciPy's and python-control's.
    pub fn apply(self, system: &Controller, period: f64) -> Result<Controller, DiscretiseError> {
        let (n, p) = system.b.shape();
        let (a, b) = (&system.a * period, &system.b * period);
        if n == 0 {
            return Ok(system.clone());
        }
        if !a.iter().chain(&b).all(|entry| entry.abs() <= 1e15) {
            return Err(DiscretiseError::TooLarge);
        }
        let discrete = if self == Discretisation::ZeroOrderHold {
            let held = join(&[&[&a, &b], &[&Matrix::zeros(p, n), &Matrix::zeros(p, p)]]).exp();
            Controller {
                a: held.view((0, 0), (n, n)).into(),
                b: held.view((0, n), (n, p)).into(),
                ..system.clone()
            }
        } else {
            let (weight, identity) = (self.weight(), Matrix::identity(n, n));
            let implicit = &identity - &a * weight;
            let inverse = implicit
                .clone()
                .try_inverse()
                .ok_or(DiscretiseError::PoleAtInfinity)?;
            let b = &inverse * b;
            Controller {
                a: &inverse * (identity + a * (1.0 - weight)),
                c: &system.c * inverse,
                d: &system.d + &system.c * &b * weight,
                x0: implicit * &system.x0,
                b,
            }
        };
        let finite = discrete.phi().iter().all(|entry| entry.is_finite());
        finite.then_some(discrete).ok_or(DiscretiseError::TooLarge)
    }

    /// θ in s ≈ (z − 1)/(T·(θ·z + 1 − θ)).
    fn weight(self) -> f64 {
        match self {
            Discretisation::ZeroOrderHold | Discretisation::ForwardEuler => 0.0,
            Discretisation::Tustin => 0.5,
            Discretisation::BackwardEuler => 1.0,
        }
    }
}

impl FromStr for Discretisation {
    type Err = String;

    /// Takes MATLAB's and python-control's names too.
    fn from_str(name: &str) -> Result<Discretisation, String> {
        let letters: String = name.chars().filter(|c| c.is_alphabetic()).collect();
        match &*letters.to_lowercase() {
            "zoh" => Ok(Discretisation::ZeroOrderHold),
            "tustin" | "bilinear" | "trapezoidal" => Ok(Discretisation::Tustin),
            "euler" | "forwardeuler" => Ok(Discretisation::ForwardEuler),
            "backwardeuler" | "backwarddiff" => Ok(Discretisation::BackwardEuler),
            _ => Err(format!(
                "is not one of {}",
                Discretisation::NAMES.join(", ")
            )),
        }
    }
}

impl Pid {
    /// Independent channels. A is diagonal, which makes its bounds exact, and ki stands in B, so
    /// that retuning it does not jolt the command. A channel's integral comes before its filter.
    pub fn realise(channels: &[Pid], period: f64) -> Result<Controller, DiscretiseError> {
        let mut terms = Vec::new();
        for &Pid {
            kp,
            ki,
            kd,
            tf,
            integral,
            derivative,
        } in channels
        {
            let mut direct = kp + ki * period * integral.weight();
            let mut modes = Vec::new();
            if ki != 0.0 {
                modes.push([1.0, ki * period, 1.0]);
            }
            if kd != 0.0 {
                if tf < 0.0 || (tf == 0.0 && derivative != Discretisation::BackwardEuler) {
                    return Err(DiscretiseError::UnfilteredDerivative);
                }
                // The filtered derivative is gain·(z − 1)/(z − pole).
                let lag = tf + derivative.weight() * period;
                let pole = match derivative {
                    Discretisation::ZeroOrderHold => (-period / tf).exp(),
                    _ => 1.0 - period / lag,
                };
                direct += kd / lag;
                modes.push([pole, 1.0 - pole, -kd / lag]);
            }
            terms.push((direct, modes));
        }
        Ok(diagonal(&terms))
    }

    /// The same channels in continuous time. `None` if a derivative has no filter.
    pub fn continuous(channels: &[Pid]) -> Option<Controller> {
        let term = |&Pid { kp, ki, kd, tf, .. }: &Pid| {
            let mut modes = Vec::from_iter((ki != 0.0).then_some([0.0, ki, 1.0]));
            if kd == 0.0 {
                return Some((kp, modes));
            }
            modes.push([-1.0 / tf, 1.0 / tf, -kd / tf]);
            (tf > 0.0).then_some((kp + kd / tf, modes))
        };
        Some(diagonal(
            &channels.iter().map(term).collect::<Option<Vec<_>>>()?,
        ))
    }

    /// One for an integral, and one for a derivative.
    pub fn states(&self) -> usize {
        usize::from(self.ki != 0.0) + usize::from(self.kd != 0.0)
    }
}

/// Each channel is a direct gain and its modes. A mode is a pole, a gain in and a gain out.
fn diagonal(channels: &[(f64, Vec<[f64; 3]>)]) -> Controller {
    let (n, p) = (
        channels.iter().map(|(_, modes)| modes.len()).sum(),
        channels.len(),
    );
    let mut controller = Controller {
        a: Matrix::zeros(n, n),
        b: Matrix::zeros(n, p),
        c: Matrix::zeros(p, n),
        d: Matrix::zeros(p, p),
        x0: DVector::zeros(n),
    };
    let mut state = 0;
    for (channel, (direct, modes)) in channels.iter().enumerate() {
        controller.d[(channel, channel)] = *direct;
        for &[pole, gain_in, gain_out] in modes {
            controller.a[(state, state)] = pole;
            controller.b[(state, channel)] = gain_in;
            controller.c[(channel, state)] = gain_out;
            state += 1;
        }
    }
    controller
}
