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
pub struct Pid {
    /// The proportional gain.
    pub kp: f64,
    /// The integral gain, in 1/s.
    pub ki: f64,
    /// The derivative gain, in s.
    pub kd: f64,
    /// The time constant of the derivative's filter, in s.
    pub tf: f64,
}

impl Discretisation {
    /// The methods as files and flags name them.
    pub const NAMES: [&str; 4] = ["zoh", "tustin", "euler", "backward_euler"];

    /// Its entry in [`Discretisation::NAMES`].
    pub fn name(self) -> &'static str {
        Discretisation::NAMES[self as usize]
    }

    /// The realisation is SciPy's and python-control's.
    pub fn apply(self, system: &Controller, period: f64) -> Result<Controller, &'static str> {
        let (n, p) = system.b.shape();
        let (a, b) = (&system.a * period, &system.b * period);
        if n == 0 {
            return Ok(system.clone());
        }
        if a.amax().max(b.amax()) > 1e15 {
            return Err("is too large to discretise at this period");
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
                .ok_or("has a pole that this method maps to infinity")?;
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
        finite
            .then_some(discrete)
            .ok_or("overflows when it is discretised at this period")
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
    /// that retuning it does not jolt the command.
    pub fn realise(
        channels: &[Pid],
        method: Discretisation,
        period: f64,
    ) -> Result<Controller, &'static str> {
        let weight = method.weight();
        let mut direct = DVector::zeros(channels.len());
        // Each state's channel, pole, gain in and gain out.
        let mut states = Vec::new();
        for (channel, &Pid { kp, ki, kd, tf }) in channels.iter().enumerate() {
            direct[channel] = kp + ki * period * weight;
            if ki != 0.0 {
                states.push((channel, 1.0, ki * period, 1.0));
            }
            if kd == 0.0 {
                continue;
            }
            if tf < 0.0 || (tf == 0.0 && method != Discretisation::BackwardEuler) {
                return Err(
                    "a derivative needs a filter: give its time constant tf in s, or use backward_euler",
                );
            }
            // The filtered derivative is gain·(z − 1)/(z − pole).
            let gain = kd / (tf + weight * period);
            let pole = match method {
                Discretisation::ZeroOrderHold => (-period / tf).exp(),
                _ => 1.0 - period / (tf + weight * period),
            };
            direct[channel] += gain;
            states.push((channel, pole, 1.0 - pole, -gain));
        }
        let (n, p) = (states.len(), channels.len());
        let mut controller = Controller::stateless(Matrix::from_diagonal(&direct));
        (controller.a, controller.b) = (Matrix::zeros(n, n), Matrix::zeros(n, p));
        (controller.c, controller.x0) = (Matrix::zeros(p, n), DVector::zeros(n));
        for (state, (channel, pole, gain_in, gain_out)) in states.into_iter().enumerate() {
            controller.a[(state, state)] = pole;
            controller.b[(state, channel)] = gain_in;
            controller.c[(channel, state)] = gain_out;
        }
        Ok(controller)
    }
}
