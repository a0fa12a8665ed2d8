//! The pipelined protocol. The parties hold ξ = (x, y) as the public T = ξ − V, and the client,
//! who alone knows V, deals shares of ΦV ahead. docs/protocol.md has the argument.

use super::{Evaluator, Setup, Sources, Turn};
use crate::kernel::Operator;
use crate::{Dims, Field, Secret};

/// What the client keeps in order to deal.
pub(super) struct Dealing {
    gains: Option<Operator>,
    staged: Option<Operator>,
    /// V = (V_x, V_y).
    masks: Secret,
    /// R.
    high: Secret,
}

impl Dealing {
    pub fn new(setup: &Setup, state_mask: &[u64]) -> Dealing {
        let field = setup.format.field();
        Dealing {
            gains: None,
            staged: None,
            masks: Secret::join(&[state_mask, &field.zeros(setup.dims.measurements)]),
            high: field.zeros(setup.dims.states),
        }
    }

    pub fn stage_row(&mut self, setup: &Setup, row: usize, values: &[u64]) {
        let (field, dims) = (setup.format.field(), setup.dims);
        if row == 0 {
            let bits = Some(setup.format.total_bits());
            self.staged = Some(Operator::new(field, dims.rows(), dims.columns(), bits));
        }
        if let Some(staged) = &mut self.staged {
            staged.set_row(field, row, values);
        }
    }

    pub fn switch(&mut self) {
        self.gains = self.staged.take();
    }

    /// Writes G = ΦV + (2^ℓ R + R′ + 2^(ℓ−1), 0) at the start of `out`, and makes −R the next V_x.
    pub fn deal(&mut self, setup: &Setup, sources: &mut Sources, mask: &[u64], out: &mut [u64]) {
        let (field, n) = (setup.format.field(), self.high.len());
        let out = &mut out[..setup.dims.rows() * field.width()];
        sources.draw_pads(setup, &mut out[..n]);
        out[n..].fill(0);
        self.high.copy_from_slice(&out[..n]);
        self.masks[n..].copy_from_slice(mask);
        let gains = self.gains.as_mut().expect("dealing follows a switch");
        gains.multiply_add(field, &self.masks, out);

        field.shift_down(&mut self.high, setup.format.fraction_bits());
        self.masks[..n].fill(0);
        field.sub(&mut self.masks[..n], &self.high);
    }
}

/// A share of Φ or of αΦ, cut so that only D's product waits for the measurement.
struct Blocks {
    /// [A B].
    state: Operator,
    c: Operator,
    d: Operator,
}

impl Blocks {
    fn new(field: &Field, dims: Dims) -> Blocks {
        Blocks {
            state: Operator::new(field, dims.states, dims.columns(), None),
            c: Operator::new(field, dims.commands, dims.states, None),
            d: Operator::new(field, dims.commands, dims.measurements, None),
        }
    }

    fn set_row(&mut self, field: &Field, states: usize, row: usize, values: &[u64]) {
        match row.checked_sub(states) {
            None => self.state.set_row(field, row, values),
            Some(row) => {
                let (c, d) = values.split_at(states * field.width());
                self.c.set_row(field, row, c);
                self.d.set_row(field, row, d);
            }
        }
    }
}

pub(super) struct Party {
    setup: Setup,
    turn: Turn,
    /// The share of Φ and, under the tamper check, of αΦ.
    gains: Vec<Blocks>,
    staged: Vec<Blocks>,
    /// T = (T_x, T_y).
    masked: Secret,
    /// For each of `gains`: the deal Gᵢ, as it grows into Zᵢ.
    sums: Secret,
    /// The output rows and, under the tamper check, their tags, the last Y, and its tags.
    reply: Secret,
    /// The limbs of the state.
    n: usize,
}

impl Party {
    pub fn new(setup: Setup, state: &[u64]) -> Party {
        let (field, lengths) = (setup.format.field(), setup.lengths());
        Party {
            turn: Turn::TakeDeal,
            gains: Vec::new(),
            staged: Vec::new(),
            masked: Secret::join(&[state, &field.zeros(lengths.sample)]),
            sums: field.zeros(lengths.deal),
            reply: field.zeros(lengths.reply),
            n: state.len(),
            setup,
        }
    }

    /// Calls `work` with each set of gains, T, and its state rows and output rows.
    fn each(&mut self, mut work: impl FnMut(&Field, &mut Blocks, &[u64], &mut [u64], &mut [u64])) {
        let field = self.setup.format.field();
        let sums = self
            .sums
            .chunks_exact_mut(self.setup.dims.rows() * field.width());
        for (blocks, sums) in self.gains.iter_mut().zip(sums) {
            let (state, output) = sums.split_at_mut(self.n);
            work(field, blocks, &self.masked, state, output);
        }
    }

    /// Reconstructs Y, and makes ⌊Y / 2^ℓ⌋ the next T_x.
    fn open(&mut self, theirs: &[u64]) {
        let (field, n) = (self.setup.format.field(), self.n);
        let opened = &mut self.masked[..n];
        opened.copy_from_slice(theirs);
        field.add(opened, &self.sums[..n]);
        if self.setup.tamper_check {
            let start = self.reply.len() - 2 * n;
            let (seen, tags) = self.reply[start..].split_at_mut(n);
            seen.copy_from_slice(opened);
            tags.copy_from_slice(&self.sums[self.sums.len() / 2..][..n]);
        }
        field.shift_down(opened, self.setup.format.fraction_bits());
    }
}

impl Evaluator for Party {
    fn stage_row(&mut self, row: usize, values: &[u64]) {
        let (field, dims) = (self.setup.format.field(), self.setup.dims);
        let parts = values.chunks_exact(dims.columns() * field.width());
        if row == 0 {
            self.staged.clear();
            self.staged
                .resize_with(parts.len(), || Blocks::new(field, dims));
        }
        for (blocks, values) in self.staged.iter_mut().zip(parts) {
            blocks.set_row(field, dims.states, row, values);
        }
    }

    fn switch(&mut self) {
        self.gains = std::mem::take(&mut self.staged);
    }

    fn turn(&self) -> Turn {
        self.turn
    }

    fn take(&mut self, values: &[u64]) {
        let n = self.n;
        self.turn = match self.turn {
            Turn::TakeDeal => {
                self.sums.copy_from_slice(values);
                self.each(|field, gains, t, _, out| gains.c.multiply_add(field, &t[..n], out));
                Turn::TakeSample
            }
            Turn::TakeSample => {
                self.masked[n..].copy_from_slice(values);
                self.each(|field, gains, t, _, out| gains.d.multiply_add(field, &t[n..], out));
                Turn::GiveReply
            }
            _ => {
                self.open(values);
                Turn::TakeDeal
            }
        };
    }

    fn give(&mut self) -> &[u64] {
        let (dims, n) = (self.setup.dims, self.n);
        if self.turn == Turn::GiveOpening {
            self.each(|field, gains, t, state, _| gains.state.multiply_add(field, t, state));
            self.turn = Turn::TakeOpening(dims.states);
            return &self.sums[..n];
        }
        let m = dims.commands * self.setup.format.field().width();
        for (reply, sums) in self.reply.chunks_mut(m).zip(self.sums.chunks(n + m)) {
            reply.copy_from_slice(&sums[n..]);
        }
        self.turn = if n == 0 {
            Turn::TakeDeal
        } else {
            Turn::GiveOpening
        };
        &self.reply
    }
}
