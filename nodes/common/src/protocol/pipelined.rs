//! A party under the pipelined protocol. The parties hold ξ = (x, y) as the public T = ξ − V, and
//! the dealer, who knows V, deals shares of ΦV ahead. docs/protocol.md has the argument.

use super::evaluator::{Evaluator, Turn};
use super::lab::Tampering;
use super::setup::{Row, Setup};
use super::short;
use crate::kernel::{self, Operator};
use crate::{Field, Secret};

/// A party's share of one revision, cut so that only D's product waits for the measurement.
struct Share {
    /// [A B]ᵢ and, under the tamper check, aᵢ and wᵢ.
    state: Block,
    /// Cᵢ and Dᵢ, each with its part of Hᵢ under the tamper check.
    c: Block,
    d: Block,
    /// rᵢ, lifted.
    key: Secret,
}

/// Rows of a share of Φ, which may be short, followed by rows for tags, which never are.
struct Block {
    gains: Operator,
    gain_rows: usize,
    gain_bits: Option<u32>,
    tags: Operator,
}

pub(super) struct Party {
    setup: Setup,
    turn: Turn,
    gains: Option<Share>,
    /// The next revision. After a switch it is the last one, whose memory the next will use:
    /// wiping a large share would hold up a step.
    staged: Option<Share>,
    /// T = (T_x, T_y).
    masked: Secret,
    /// The deal's (g, b, s), as it grows into Zᵢ, τᵢ and wᵢ·T + sᵢ.
    state_sums: Secret,
    /// The deal's (G_u, h), as it grows into the reply.
    reply: Secret,
    /// The limbs of the state.
    n: usize,
}

impl Block {
    fn new(setup: &Setup, gain_rows: usize, rows: usize, columns: usize) -> Block {
        let (field, gain_bits) = (setup.format.field(), setup.share_bits());
        Block {
            gains: Operator::new(field, gain_rows, columns, gain_bits),
            gain_rows,
            gain_bits,
            tags: Operator::new(field, rows - gain_rows, columns, None),
        }
    }

    fn set_row(&mut self, field: &Field, row: usize, values: &[u64]) {
        match (row.checked_sub(self.gain_rows), self.gain_bits) {
            (Some(tag_row), _) => self.tags.set_row(field, tag_row, values),
            (None, Some(bits)) => {
                (self.gains).set_row(field, row, &short::wrap(field, bits, values))
            }
            (None, None) => self.gains.set_row(field, row, values),
        }
    }

    /// out += self × vector.
    fn multiply_add(&mut self, field: &Field, vector: &[u64], out: &mut [u64]) {
        let (products, tags) = out.split_at_mut(self.gain_rows * field.width());
        self.gains.multiply_add(field, vector, products);
        self.tags.multiply_add(field, vector, tags);
    }
}

impl Share {
    fn new(setup: &Setup) -> Share {
        let (field, dims, lengths) = (setup.format.field(), setup.dims, setup.lengths());
        Share {
            state: Block::new(
                setup,
                dims.states,
                lengths.deal - lengths.reply,
                dims.columns(),
            ),
            c: Block::new(setup, dims.commands, lengths.reply, dims.states),
            d: Block::new(setup, dims.commands, lengths.reply, dims.measurements),
            key: field.zeros(dims.states),
        }
    }
}

impl Party {
    pub fn new(setup: Setup, state: &[u64]) -> Party {
        let (field, lengths) = (setup.format.field(), setup.lengths());
        Party {
            turn: Turn::TakeDeal,
            gains: None,
            staged: None,
            masked: Secret::join(&[state, &field.zeros(lengths.sample)]),
            state_sums: field.zeros(lengths.deal - lengths.reply),
            reply: field.zeros(lengths.reply),
            n: state.len(),
            setup,
        }
    }

    /// Checks the other party's opening, and only then makes ⌊Y / 2^ℓ⌋ the next T_x.
    fn open(&mut self, theirs: &[u64]) -> Result<(), Tampering> {
        let (field, n) = (self.setup.format.field(), self.n);
        let (their_rows, their_tag) = theirs.split_at(n);
        if self.setup.tamper_check {
            let gains = self.gains.as_ref().expect("a step follows a switch");
            // The party's own tag has been sent, so its place can hold rᵢ·Zⱼ + τⱼ.
            let (found, expected) = self.state_sums[n..].split_at_mut(field.width());
            found.copy_from_slice(their_tag);
            kernel::multiply_add(field, &gains.key, their_rows, found);
            if !field.equal(found, expected) {
                return Err(Tampering::State);
            }
        }
        let opened = &mut self.masked[..n];
        opened.copy_from_slice(their_rows);
        field.add(opened, &self.state_sums[..n]);
        field.shift_down(opened, self.setup.format.fraction_bits());
        Ok(())
    }
}

impl Evaluator for Party {
    fn stage_row(&mut self, row: usize, values: &[u64]) {
        let (field, dims) = (self.setup.format.field(), self.setup.dims);
        let share = self.staged.get_or_insert_with(|| Share::new(&self.setup));
        let (left, right) = values.split_at(self.n);
        let mut set_output = |index| {
            share.c.set_row(field, index, left);
            share.d.set_row(field, index, right);
        };
        match self.setup.row(row) {
            Row::State(index) => share.state.set_row(field, index, values),
            Row::Command(index) => set_output(index),
            Row::CommandTag => set_output(dims.commands),
            Row::OpeningTag => share.state.set_row(field, dims.states, values),
            Row::OpeningCheck => share.state.set_row(field, dims.states + 1, values),
            Row::OpeningKey => {
                share.key.copy_from_slice(left);
                field.lift(&mut share.key);
            }
        }
    }

    fn switch(&mut self) {
        std::mem::swap(&mut self.gains, &mut self.staged);
    }

    fn turn(&self) -> Turn {
        self.turn
    }

    fn take(&mut self, values: &[u64]) -> Result<(), Tampering> {
        let (field, n) = (self.setup.format.field(), self.n);
        let gains = self.gains.as_mut().expect("a step follows a switch");
        self.turn = match self.turn {
            Turn::TakeDeal => {
                let (state, output) = values.split_at(self.state_sums.len());
                self.state_sums.copy_from_slice(state);
                self.reply.copy_from_slice(output);
                (gains.c).multiply_add(field, &self.masked[..n], &mut self.reply);
                Turn::TakeSample
            }
            Turn::TakeSample => {
                self.masked[n..].copy_from_slice(values);
                gains.d.multiply_add(field, values, &mut self.reply);
                Turn::GiveReply
            }
            _ => {
                self.open(values)?;
                Turn::TakeDeal
            }
        };
        Ok(())
    }

    fn give(&mut self) -> &[u64] {
        if self.turn == Turn::GiveReply {
            self.turn = match self.n {
                0 => Turn::TakeDeal,
                _ => Turn::GiveOpening,
            };
            return &self.reply;
        }
        let (field, length) = (self.setup.format.field(), self.setup.lengths().opening);
        let gains = self.gains.as_mut().expect("a step follows a switch");
        (gains.state).multiply_add(field, &self.masked, &mut self.state_sums);
        self.turn = Turn::TakeOpening(length);
        &self.state_sums[..length * field.width()]
    }

    #[cfg(test)]
    fn masked_state(&self) -> Option<&[u64]> {
        Some(&self.masked[..self.n])
    }
}
