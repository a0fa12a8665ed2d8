//! The dealer: whoever holds the gains, be it the client or the owner.
//!
//! Given the seeds, a deal depends on the revision and the step alone. Steps may therefore be dealt
//! in any order, and under several revisions. docs/protocol.md explains the symbols.

use super::paper;
use super::seed::{Label, Seeds};
use super::setup::{Protocol, Row, Setup};
use crate::kernel::{self, Operator};
use crate::{Field, Program, Secret};

pub(crate) struct Dealer {
    setup: Setup,
    seeds: Seeds,
    /// α, lifted.
    tag_key: Secret,
    /// x₀ minus party 0's first state: V_x(0), or party 1's share under the paper's protocol.
    first_mask: Secret,
    /// V = (V_x, V_y) of the last deal.
    masks: Secret,
    /// P, and the step that it is for. The next step's V_x is made from it.
    pads: Secret,
    pads_step: Option<u64>,
    /// G = ΦV + (P, 0) of the last deal.
    product: Secret,
    /// Each party's part of the last deal.
    deals: [Secret; 2],
}

/// One revision of the controller, as the dealer shares it row by row and then deals for it.
pub(crate) struct Sharing {
    pub revision: u32,
    program: Program,
    /// The rows that have been shared, and that there are.
    shared: usize,
    rows: usize,
    /// Φ. The paper's protocol deals without it.
    gains: Option<Operator>,
    /// −r₀ and r₁, lifted.
    keys: [Secret; 2],
    /// αᵀ[C D], −r₀ᵀS₁ and r₁ᵀS₀, summed over the rows so far.
    sums: [Secret; 3],
}

impl Sharing {
    /// Whether every row has been shared, so that it can be dealt for.
    pub fn is_complete(&self) -> bool {
        self.shared == self.rows
    }
}

impl Dealer {
    /// The dealer for a session that starts from this program's x₀.
    pub fn new(setup: &Setup, program: &Program, seeds: Seeds) -> Dealer {
        let (field, dims, lengths) = (setup.format.field(), setup.dims, setup.lengths());
        let mut tag_key = seeds.lab.elements(field, Label::TagKey, dims.commands);
        field.lift(&mut tag_key);
        let first_state = seeds.party0.elements(field, Label::FirstState, dims.states);
        let mut first_mask = field.zeros(dims.states);
        field.embed(program.initial_state(), &mut first_mask);
        field.sub(&mut first_mask, &first_state);
        Dealer {
            setup: setup.clone(),
            seeds,
            tag_key,
            first_mask,
            masks: field.zeros(dims.columns()),
            pads: field.zeros(dims.states),
            pads_step: None,
            product: field.zeros(dims.rows()),
            deals: [(); 2].map(|()| field.zeros(lengths.deal)),
        }
    }

    pub fn seeds(&self) -> &Seeds {
        &self.seeds
    }

    /// What each party starts from: the first T_x twice, or the paper's two shares of x₀.
    pub fn first_states(&self) -> [Secret; 2] {
        let (field, n) = (self.setup.format.field(), self.setup.dims.states);
        let first = self.seeds.party0.elements(field, Label::FirstState, n);
        match self.setup.protocol {
            Protocol::Pipelined => [first.clone(), first],
            Protocol::Paper => [first, self.first_mask.clone()],
        }
    }

    /// Starts to share a controller. No two calls may give the same revision: party 1 would get the
    /// difference of the two controllers.
    pub fn begin(&self, revision: u32, program: &Program) -> Sharing {
        let (format, dims) = (&self.setup.format, self.setup.dims);
        let (field, rows) = (format.field(), self.setup.lengths().rows);
        let last_row = self.seeds.party0.row(&self.setup, revision, rows - 1);
        let mut keys = [field.zeros(dims.states), self.second_key(revision)];
        field.sub(&mut keys[0], &last_row[..dims.states * field.width()]);
        keys.iter_mut().for_each(|key| field.lift(key));
        let bits = Some(format.total_bits());
        let gains = || Operator::new(field, dims.rows(), dims.columns(), bits);
        Sharing {
            revision,
            program: program.clone(),
            shared: 0,
            rows,
            gains: (self.setup.protocol == Protocol::Pipelined).then(gains),
            keys,
            sums: [(); 3].map(|()| field.zeros(dims.columns())),
        }
    }

    /// The index of a controller's next row, and each party's share of it.
    pub fn share_row(&self, sharing: &mut Sharing) -> (usize, [Secret; 2]) {
        let (field, revision, row) = (self.setup.format.field(), sharing.revision, sharing.shared);
        let party0_row = |row| self.seeds.party0.row(&self.setup, revision, row);
        let first = party0_row(row);
        let mut second = field.zeros(self.setup.dims.columns());
        if row < self.setup.dims.rows() {
            field.embed(sharing.program.row(row), &mut second);
            if let Some(gains) = &mut sharing.gains {
                gains.set_row(field, row, &second);
            }
        }
        let [tagged, first_weighted, second_weighted] = &mut sharing.sums;
        match self.setup.row(row) {
            Row::State(index) => {
                field.sub(&mut second, &first);
                if self.setup.tamper_check {
                    add_scaled(field, first_weighted, &second, &sharing.keys[0], index);
                    add_scaled(field, second_weighted, &first, &sharing.keys[1], index);
                }
            }
            Row::Command(index) => {
                if self.setup.tamper_check {
                    add_scaled(field, tagged, &second, &self.tag_key, index);
                }
                field.sub(&mut second, &first);
            }
            // H₁ = αᵀ[C D] − H₀.
            Row::CommandTag => {
                second.copy_from_slice(tagged);
                field.sub(&mut second, &first);
            }
            // a₁ = w₀ − r₀ᵀS₁.
            Row::OpeningTag => {
                second = party0_row(row + 1);
                field.add(&mut second, first_weighted);
            }
            // w₁ = a₀ + r₁ᵀS₀.
            Row::OpeningCheck => {
                second = party0_row(row - 1);
                field.add(&mut second, second_weighted);
            }
            Row::OpeningKey => {
                let key = self.second_key(revision);
                second[..key.len()].copy_from_slice(&key);
            }
        }
        sharing.shared += 1;
        (row, [first, second])
    }

    /// Each party's deal for a step, under a revision that has been shared whole.
    pub fn deal(&mut self, sharing: &mut Sharing, step: u64) -> &[Secret; 2] {
        assert!(sharing.is_complete());
        let revision = sharing.revision;
        let mut random = self.seeds.party0.stream(Label::Deal { revision, step });
        if let Some(gains) = &mut sharing.gains {
            self.multiply(gains, step);
            (self.setup.format.field()).uniform(&mut random, &mut self.deals[0]);
            self.complete_deal(&sharing.keys);
        } else {
            self.draw_pads(step);
            self.deals = paper::deal(&self.setup, &self.pads, random);
        }
        &self.deals
    }

    /// r₁.
    fn second_key(&self, revision: u32) -> Secret {
        let (field, n) = (self.setup.format.field(), self.setup.dims.states);
        (self.seeds.dealer).elements(field, Label::OpeningKey { revision }, n)
    }

    fn draw_pads(&mut self, step: u64) {
        if self.pads_step != Some(step) && !self.pads.is_empty() {
            let mut random = self.seeds.dealer.stream(Label::Pad { step });
            self.setup.format.draw_pads(&mut random, &mut self.pads);
            self.pads_step = Some(step);
        }
    }

    /// Computes G = ΦV + (P, 0), where V_x is −⌊P / 2^ℓ⌋ of the step before.
    fn multiply(&mut self, gains: &mut Operator, step: u64) {
        let n = self.pads.len();
        if let Some(before) = step.checked_sub(1) {
            self.draw_pads(before);
            let (format, high) = (&self.setup.format, &mut self.product[..n]);
            high.copy_from_slice(&self.pads);
            format.field().shift_down(high, format.fraction_bits());
            self.masks[..n].fill(0);
            format.field().sub(&mut self.masks[..n], high);
        } else {
            self.masks[..n].copy_from_slice(&self.first_mask);
        }
        self.draw_pads(step);
        let field = self.setup.format.field();
        (self.seeds.lab).fill(field, Label::Mask { step }, &mut self.masks[n..]);
        self.product[..n].copy_from_slice(&self.pads);
        self.product[n..].fill(0);
        gains.multiply_add(field, &self.masks, &mut self.product);
    }

    /// Writes party 1's deal, from G and party 0's. A deal is (g, b, s, G_u, h).
    fn complete_deal(&mut self, keys: &[Secret; 2]) {
        let (field, n) = (self.setup.format.field(), self.pads.len());
        let (state, commands) = self.product.split_at(n);
        let [first, second] = &mut self.deals;
        let output_start = first.len() - self.setup.lengths().reply * field.width();
        let (first_state, first_output) = first.split_at(output_start);
        let (second_state, second_output) = second.split_at_mut(output_start);

        let (second_commands, tag) = second_output.split_at_mut(commands.len());
        second_commands.copy_from_slice(commands);
        if self.setup.tamper_check {
            tag.fill(0);
            kernel::multiply_add(field, &self.tag_key, commands, tag);
        }
        field.sub(second_output, first_output);

        let (g0, first_checks) = first_state.split_at(n);
        let (g1, second_checks) = second_state.split_at_mut(n);
        g1.copy_from_slice(state);
        field.sub(g1, g0);
        if self.setup.checks_openings() {
            let (b0, s0) = first_checks.split_at(field.width());
            let (b1, s1) = second_checks.split_at_mut(field.width());
            // b₁ = s₀ − r₀·g₁, and s₁ = b₀ + r₁·g₀.
            b1.copy_from_slice(s0);
            kernel::multiply_add(field, &keys[0], g1, b1);
            s1.copy_from_slice(b0);
            kernel::multiply_add(field, &keys[1], g0, s1);
        }
    }
}

/// Adds `row` times element `index` of `lifted` to `sum`.
fn add_scaled(field: &Field, sum: &mut [u64], row: &[u64], lifted: &[u64], index: usize) {
    let mut scaled = Secret::join(&[row]);
    field.scale(
        &mut scaled,
        &lifted[index * field.width()..][..field.width()],
    );
    field.add(sum, &scaled);
}
