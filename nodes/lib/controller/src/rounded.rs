//! A controller rounded to ℓ fraction bits, and what can be proved of its A.

use crate::analysis::radius::{STABLE_BELOW, UNSTABLE_ABOVE};
use crate::{Accuracy, Controller, Decay};

/// The length of run for which the precision is judged.
pub(crate) const JUDGED_STEPS: u64 = 10_000;

/// A controller as the user gave it.
#[derive(Clone)]
pub(crate) struct Exact {
    pub controller: Controller,
    pub radius: f64,
    /// The steps for which an integrator should be proved.
    pub horizon: u64,
}

/// The controller that the parties compute.
#[derive(Clone)]
pub(crate) struct Rounded {
    pub controller: Controller,
    pub fraction_bits: u32,
    /// `None` if A is unstable, or too ill-conditioned for a proof.
    pub decay: Option<Decay>,
    pub accuracy: Accuracy,
}

impl Exact {
    pub fn new(controller: Controller, horizon: u64) -> Exact {
        Exact {
            radius: controller.spectral_radius(),
            controller,
            horizon,
        }
    }

    pub fn is_unstable(&self) -> bool {
        self.radius > UNSTABLE_ABOVE
    }

    pub fn round(&self, fraction_bits: u32) -> Rounded {
        let controller = self.controller.rounded(fraction_bits);
        let a = &controller.a;
        let decay = if self.radius < STABLE_BELOW {
            Decay::stable(a, self.radius)
        } else if self.is_unstable() {
            None
        } else {
            // An integrator stays one, even if rounding has moved it inside the unit circle.
            Decay::marginal(a, self.horizon).map(|decay| Decay {
                gamma: decay.gamma.max(1.0),
                ..decay
            })
        };
        Rounded {
            accuracy: self.accuracy(&controller, fraction_bits, decay, JUDGED_STEPS),
            controller,
            fraction_bits,
            decay,
        }
    }

    pub fn accuracy(
        &self,
        rounded: &Controller,
        fraction_bits: u32,
        decay: Option<Decay>,
        steps: u64,
    ) -> Accuracy {
        // Without its plant an unstable controller soon parts from any copy of itself. It is judged
        // until it has grown a hundredfold.
        let growing = (100f64.ln() / self.radius.max(1.0).ln()).ceil().max(1.0) as u64;
        Accuracy::predict(
            &self.controller,
            rounded,
            fraction_bits,
            decay,
            steps.min(growing),
        )
    }
}
