//! How far an unstable controller's state can run before the lab stops it.
//!
//! A cheating party can open the loop by delaying its answers. The state then grows, and once it
//! outgrows the random pad that hides it, the parties can read it. So each answer carries the state,
//! and the lab halts when that passes its bound. By then more steps may have been computed.

use splitloop_common::session::MAX_IN_FLIGHT;

use crate::Matrix;

/// The state that the lab has last seen is at most this many steps behind the parties'.
const UNSEEN_STEPS: usize = MAX_IN_FLIGHT + 1;

type Growth = [f64; UNSEEN_STEPS + 1];

#[derive(Clone)]
pub(crate) struct Runaway {
    /// Turns a bound on each state into a bound on the 2-norm.
    pub root_of_states: f64,
    /// Bounds on ‖A⁰‖, ‖A¹‖, …
    powers: Growth,
    /// The same for steps that may span a retune.
    growth: Growth,
    /// The most that a step adds to the state's norm.
    drive: f64,
}

impl Runaway {
    pub fn new(a: &Matrix, drive: f64) -> Runaway {
        let n = a.nrows();
        let mut powers = [1.0; UNSEEN_STEPS + 1];
        let mut power = Matrix::identity(n, n);
        for (steps, bound) in powers.iter_mut().enumerate().skip(1) {
            power = a * power;
            let rounding = (2 * steps * n) as f64 * f64::EPSILON * a.norm().powi(steps as i32);
            *bound = power.norm() + rounding;
        }
        Runaway {
            root_of_states: (n as f64).sqrt(),
            powers,
            growth: powers,
            drive,
        }
    }

    /// Allows for some of the steps running under the gains from before a retune.
    pub fn follow(&mut self, before: &Runaway) {
        self.drive = self.drive.max(before.drive);
        for (steps, growth) in self.growth.iter_mut().enumerate() {
            let splits = (0..=steps).map(|old| before.powers[old] * self.powers[steps - old]);
            *growth = splits.fold(0.0, f64::max);
        }
    }

    /// The largest norm of the state, if the lab last saw each entry within `limit`.
    pub fn reach(&self, limit: f64) -> f64 {
        let peak = self.growth.into_iter().fold(0.0, f64::max);
        peak * limit * self.root_of_states + self.drive * self.growth.iter().sum::<f64>()
    }
}
