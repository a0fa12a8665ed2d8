//! How much the gain, the phase or the delay may change before a stable loop becomes unstable.
//!
//! The loop is broken at one command at a time, with the others closed. Crossings are bracketed on
//! a grid of frequencies and then refined, so a resonance narrower than the grid can be missed.

use nalgebra::DMatrix;
use serde::Serialize;
use splitloop_statespace::{ClosedLoop, Controller, Matrix};

use crate::response::{Complex, Transfer, angle, frequencies, size, turn};

/// With more commands or measurements than this, margins for one at a time say little.
const MOST_SIGNALS: usize = 16;
/// The grid reaches this share of the Nyquist frequency.
const LOWEST: f64 = 1e-6;
/// A loop gain beyond this, or under its inverse, is a pole or a zero and sets no margin.
const HUGE: f64 = 1e6;

/// The margins at one command. `None` means that there is no limit.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Margins {
    /// The factors, under 1 and over 1, at which the loop becomes unstable.
    pub gain_down: Option<f64>,
    pub gain_up: Option<f64>,
    pub phase_deg: Option<f64>,
    /// Where the phase margin is.
    pub crossover_hz: Option<f64>,
    /// On top of `delay_steps`.
    pub delay_s: Option<f64>,
}

/// The gain round the loop, L, with the usual sign: the loop is at its limit where L = −1.
pub struct LoopGain {
    controller: Transfer,
    plant: Transfer,
    delay: f64,
}

impl LoopGain {
    /// `None` if the loop has too many signals.
    pub fn new(closed: &ClosedLoop, controller: &Controller) -> Option<LoopGain> {
        let (commands, measurements) = controller.d.shape();
        if commands.max(measurements) > MOST_SIGNALS {
            return None;
        }
        let (plant, period) = (closed.model(), Some(closed.period));
        let direct = Matrix::zeros(measurements, commands);
        Some(LoopGain {
            controller: Transfer::of(controller, period),
            plant: Transfer::new([&plant.a, &plant.b, &plant.c, &direct], period),
            delay: f64::from(closed.delay_steps) * closed.period,
        })
    }

    /// L at each command.
    pub fn at(&self, frequency: f64) -> Vec<Complex> {
        let open = self.controller.at(frequency) * self.plant.at(frequency);
        let open = open * -turn(-frequency * self.delay);
        let commands = open.nrows();
        if commands == 1 {
            return vec![open[0]];
        }
        match (DMatrix::identity(commands, commands) + open)
            .lu()
            .try_inverse()
        {
            Some(sensitivity) => sensitivity
                .diagonal()
                .iter()
                .map(|s| s.inv() - 1.0)
                .collect(),
            None => vec![f64::NAN.into(); commands],
        }
    }

    /// The frequency in the bracket at which `side` changes, and L there.
    fn crossing(
        &self,
        command: usize,
        (mut low, mut high): (f64, f64),
        side: fn(Complex) -> bool,
    ) -> (f64, Complex) {
        let low_side = side(self.at(low)[command]);
        for _ in 0..24 {
            let middle = low.midpoint(high);
            if side(self.at(middle)[command]) == low_side {
                low = middle;
            } else {
                high = middle;
            }
        }
        (low, self.at(low)[command])
    }
}

impl Margins {
    /// Empty for a loop that is not stable, or has too many signals.
    pub fn of_each_command(closed: &ClosedLoop, controller: &Controller) -> Vec<Margins> {
        let Some(gain) = LoopGain::new(closed, controller).filter(|_| closed.is_stable()) else {
            return Vec::new();
        };
        let is_large = controller.a.nrows() + closed.model().a.nrows() > 100;
        let nyquist = 0.5 / closed.period;
        let grid = frequencies(LOWEST * nyquist, nyquist, if is_large { 400 } else { 3000 });
        let values: Vec<_> = grid.iter().map(|&frequency| gain.at(frequency)).collect();
        // L is real at both ends, so its phase may be 180° there without crossing it.
        let ends = [gain.at(0.0), gain.at(nyquist)];
        let of_command = |command: usize| {
            let mut margins = Margins::default();
            for end in &ends {
                margins.note_gain(end[command]);
            }
            for (bracket, pair) in grid.windows(2).zip(values.windows(2)) {
                let crossing = |side: fn(Complex) -> bool| {
                    let crosses = side(pair[0][command]) != side(pair[1][command]);
                    crosses.then(|| gain.crossing(command, (bracket[0], bracket[1]), side))
                };
                if let Some((_, value)) = crossing(|value| value.im < 0.0) {
                    margins.note_gain(value);
                }
                if let Some((frequency, value)) = crossing(|value| size(value) < 1.0) {
                    margins.note_phase(frequency, value);
                }
            }
            margins
        };
        (0..controller.d.nrows()).map(of_command).collect()
    }

    /// Where L is real.
    fn note_gain(&mut self, value: Complex) {
        let factor = -1.0 / value.re;
        // Across an undamped pole the imaginary part changes sign too, without passing zero.
        if value.im.abs() > 1e-3 * value.re.abs() {
            return;
        }
        if (1.0..HUGE).contains(&factor) {
            self.gain_up = Some(self.gain_up.map_or(factor, |least| least.min(factor)));
        } else if (1.0 / HUGE..1.0).contains(&factor) {
            self.gain_down = Some(self.gain_down.map_or(factor, |most| most.max(factor)));
        }
    }

    /// Where |L| is 1.
    fn note_phase(&mut self, frequency: f64, value: Complex) {
        let phase = 180.0 - angle(value).abs();
        if self.phase_deg.is_none_or(|least| phase < least) {
            self.phase_deg = Some(phase);
            self.crossover_hz = Some(frequency);
        }
        // A delay only ever turns L clockwise.
        let delay = (180.0 + angle(value)) / 360.0 / frequency;
        self.delay_s = Some(self.delay_s.map_or(delay, |least| least.min(delay)));
    }
}
