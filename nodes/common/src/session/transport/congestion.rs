//! How fast the bulk lane may send: LEDBAT (RFC 6817), which keeps the path's queue at a target.
//!
//! It takes from LEDBAT++ the use of round trips, which need no agreement between clocks, a gentle
//! slow start, a decrease in proportion to the window, and a regular slowdown to measure the empty
//! path. It differs from both in four ways:
//!
//! - The target is a few milliseconds, since samples wait in the same queue.
//! - Loss cuts the window only when it rises above what the link was losing anyway.
//! - The window keeps room for the deals that the loop uses up, which cannot be put off.
//! - Deals that are not needed soon leave little faster than they are used up.

use std::time::Duration;

use super::SEGMENT;
use super::quality::{LOSS_MEMORY, Quality};

/// In segments. The largest carries 700 Mbit/s over a round trip of 20 ms.
const LEAST_WINDOW: f64 = 2.0;
const FIRST_WINDOW: f64 = 8.0;
pub(super) const LARGEST_WINDOW: usize = 2048;
/// The most of the window that is kept for the loop's own deals whatever the queue, and the most
/// while the loss is rising too.
const LARGEST_RESERVE: f64 = 512.0;
const LARGEST_LOSSY_RESERVE: f64 = 64.0;

/// The queue's delay is kept at a quarter of the round trip, within these limits.
const LEAST_TARGET: Duration = Duration::from_millis(1);
const LARGEST_TARGET: Duration = Duration::from_millis(4);
/// The present delay is the least of this many round trips.
const FILTER: usize = 8;
/// The round trip with an empty queue is the least of the last one or two of these spans.
const BASE_SPAN: Duration = Duration::from_secs(10);

/// The window is cut to this share when the loss is this far above the usual, and above its noise.
const CUT: f64 = 0.7;
const LOSS_MARGIN: f32 = 0.02;
/// The window does not grow beyond this many times what gets through in a round trip.
const HEADROOM: f64 = 2.5;

/// Segments leave this much faster than a window in a round trip, so that the window is the limit.
const PACE: f64 = 1.25;
/// With no hurry they leave this much faster than the loop uses them up, or at this many bytes a
/// second if that is more. Any faster, and they would keep a queue at a party that is short of
/// processor time, in which each of a step's openings would wait in turn.
const LEISURE: f64 = 1.15;
const LEAST_LEISURELY_RATE: f64 = 1.5e6;
/// They leave in bursts of at most this long and this many, which saves wake-ups.
const BURST: Duration = Duration::from_millis(1);
const BURST_SEGMENTS: u32 = 16;

pub(super) struct Congestion {
    /// The segments that may be on their way.
    window: f64,
    /// Below this the window grows by half in each round trip.
    slow_start_until: f64,
    /// The loop's own deals, in bytes a second, and the window that they need.
    pub demand: f64,
    reserve: f64,
    /// Whether a start, a retune or a step will soon wait for what is being sent.
    pub is_in_a_hurry: bool,
    /// When the window was last adjusted, what has arrived since, and whether it has been full.
    adjusted: Duration,
    delivered: usize,
    was_full: bool,
    delay: Delay,
    /// When it last slowed down to let its own queue run empty.
    drained: Duration,
    /// The loss that is put down to the link, and the segments since it was last compared.
    usual_loss: f32,
    confirmed: usize,
    /// The comparisons in a row that found more. The window does not grow meanwhile.
    high_losses: u32,
    before_cuts: f64,
    /// When all that has been sent would have left, at the pace, and how far ahead it may get.
    paced_until: Duration,
    burst: Duration,
}

/// Tells a queue from the path's own delay and jitter.
struct Delay {
    /// The newest is first.
    recent: [Duration; FILTER],
    /// The least round trips of this span and of the last, and when this one began.
    least: [Duration; 2],
    span_began: Duration,
    /// The mean difference of one round trip from the next.
    jitter: Duration,
}

impl Congestion {
    pub fn new(now: Duration) -> Congestion {
        Congestion {
            window: FIRST_WINDOW,
            slow_start_until: f64::INFINITY,
            demand: 0.0,
            reserve: 0.0,
            is_in_a_hurry: true,
            adjusted: now,
            delivered: 0,
            was_full: false,
            delay: Delay {
                recent: [Duration::MAX; FILTER],
                least: [Duration::MAX; 2],
                span_began: now,
                jitter: Duration::ZERO,
            },
            drained: now,
            usual_loss: 0.0,
            confirmed: 0,
            high_losses: 0,
            before_cuts: FIRST_WINDOW,
            paced_until: now,
            burst: Duration::ZERO,
        }
    }

    pub fn window(&self) -> usize {
        self.window.max(self.reserve) as usize
    }

    /// Whether the pace allows a segment now.
    pub fn is_due(&self, now: Duration) -> bool {
        self.paced_until <= now + self.burst
    }

    /// When the pace allows a whole burst.
    pub fn deadline(&self) -> Duration {
        self.paced_until
    }

    pub fn note_round_trip(&mut self, now: Duration, sample: Duration) {
        self.delay.note(now, sample);
    }

    pub fn note_sent(&mut self, now: Duration, bytes: usize, is_full: bool, quality: &Quality) {
        self.was_full |= is_full;
        // The first window leaves at once: there is no round trip yet to spread it over.
        let round_trip = quality.measured_round_trip().unwrap_or_default();
        let mut interval = round_trip.div_f64(PACE * self.window() as f64);
        if !self.is_in_a_hurry {
            let arriving = f64::from(1.0 - quality.outgoing_loss()).max(0.5);
            let rate = (LEISURE * self.demand / arriving).max(LEAST_LEISURELY_RATE);
            interval = interval.max(Duration::from_secs_f64(SEGMENT as f64 / rate));
        }
        self.burst = BURST.min(BURST_SEGMENTS * interval);
        self.paced_until = self.paced_until.max(now) + interval * bytes as u32 / SEGMENT as u32;
    }

    /// Adjusts the window, once in each round trip.
    pub fn note_confirmed(&mut self, now: Duration, segments: usize, quality: &Quality) {
        self.confirmed += segments;
        self.delivered += segments;
        let round_trip = quality.round_trip();
        if now < self.adjusted + round_trip {
            return;
        }
        self.adjusted = now;
        let delivered = std::mem::take(&mut self.delivered) as f64;
        let limit = self.window.max(HEADROOM * delivered);
        if self.was_full && self.drained + BASE_SPAN <= now {
            self.drained = now;
            self.slow_start_until = self.window;
            self.window /= 2.0;
        } else {
            self.follow_delay(round_trip);
        }
        self.window = self.window.min(limit);
        if self.confirmed >= LOSS_MEMORY as usize {
            self.confirmed = 0;
            self.follow_loss(quality.outgoing_loss(), delivered);
        }
        self.window = self.window.clamp(LEAST_WINDOW, LARGEST_WINDOW as f64);

        // A lost segment keeps its place in the window for about two round trips.
        let needed = self.demand * round_trip.as_secs_f64() / SEGMENT as f64;
        let allowance = PACE + 2.0 * f64::from(quality.outgoing_loss());
        let largest = match self.high_losses {
            0 | 1 => LARGEST_RESERVE,
            _ => LARGEST_LOSSY_RESERVE,
        };
        self.reserve = (allowance * needed).ceil().min(largest);
    }

    /// Nothing gets through. Once something does, the window soon grows back to what it was.
    pub fn note_blocked(&mut self) {
        self.slow_start_until = self.slow_start_until.max(self.window);
        self.window = LEAST_WINDOW;
        self.reserve = 0.0;
    }

    fn follow_delay(&mut self, round_trip: Duration) {
        let may_grow = std::mem::take(&mut self.was_full) && self.high_losses == 0;
        let target = (self.delay.base() / 4).clamp(LEAST_TARGET, LARGEST_TARGET);
        let queue = self.delay.queue();
        if 4 * queue > 3 * target {
            self.slow_start_until = 0.0;
        }
        if queue > target {
            // This share of the window is standing in the queue, beyond the target.
            let excess = (queue - target).div_duration_f64(round_trip);
            self.window -= self.window * excess.min(0.5) + 0.5;
        } else if may_grow && self.window < self.slow_start_until {
            self.window = self.slow_start_until.min(1.5 * self.window);
        } else if may_grow {
            let off_target = 1.0 - queue.div_duration_f64(target);
            self.window += off_target * (self.window / 32.0).max(1.0);
        }
    }

    /// A path that drops packets without queueing them shows only as more loss. The window is cut,
    /// and then cut to well under what was getting through. If the loss stays even so, it is the
    /// link's own: it then counts as usual, and the cuts are undone.
    fn follow_loss(&mut self, loss: f32, delivered: f64) {
        let usual = self.usual_loss.max(0.01);
        let noise = 3.0 * (usual * (1.0 - usual) / (2.0 * LOSS_MEMORY)).sqrt();
        if loss <= usual + noise + LOSS_MARGIN {
            self.high_losses = 0;
            if loss < usual - noise {
                self.usual_loss = usual.midpoint(loss);
            }
            return;
        }
        self.high_losses += 1;
        self.slow_start_until = 0.0;
        match self.high_losses {
            1 => {
                self.before_cuts = self.window;
                self.window *= CUT;
                // Otherwise a loss just at the margin would bring a cut again and again.
                self.usual_loss = usual + noise / 8.0;
            }
            2 => self.window = CUT * self.window.min(delivered),
            // The average takes this long to forget the losses before the cuts.
            3 | 4 => {}
            _ => {
                self.high_losses = 0;
                self.usual_loss = loss;
                self.slow_start_until = self.before_cuts;
            }
        }
    }
}

impl Delay {
    fn note(&mut self, now: Duration, sample: Duration) {
        if self.recent[0] != Duration::MAX {
            self.jitter = (31 * self.jitter + sample.abs_diff(self.recent[0])) / 32;
        }
        self.recent.rotate_right(1);
        self.recent[0] = sample;
        if self.span_began + BASE_SPAN <= now {
            self.span_began = now;
            self.least = [sample, self.least[0]];
        }
        self.least[0] = self.least[0].min(sample);
    }

    fn base(&self) -> Duration {
        self.least[0].min(self.least[1])
    }

    /// With no queue, the least of a few round trips is above the least of all by about the jitter.
    fn queue(&self) -> Duration {
        let present = self.recent.into_iter().fold(Duration::MAX, Duration::min);
        present.saturating_sub(self.base().saturating_add(self.jitter))
    }
}
