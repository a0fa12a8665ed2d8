//! The client and both parties in one process, with nothing between them.

use crate::protocol::{Dealer, Evaluator, Sources, Turn};
use crate::{OutOfRange, Program, Protocol, Random, Secret, Setup, Tampering};

/// The whole system as one function of the measurement, for replays and benchmarks.
///
/// Under the pipelined protocol, steps after the first allocate nothing.
pub struct Loopback {
    setup: Setup,
    pub(crate) dealer: Dealer,
    parties: [Box<dyn Evaluator>; 2],
    deals: [Secret; 2],
    samples: [Secret; 2],
    replies: [Secret; 2],
    /// What each party has been sent by the other.
    openings: [Secret; 2],
    encoded: Secret<i128>,
    command: Secret<f64>,
}

/// Why a step gave no command.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum StepError {
    #[error("the measurement has {found} entries, but the controller takes {expected}")]
    Length { found: usize, expected: usize },
    #[error("the measurement's {0}")]
    Range(OutOfRange),
    #[error("tampering detected: {0}")]
    Tampering(Tampering),
}

/// Encodes a measurement, or refuses it before any mask is spent.
pub(crate) fn encode_measurement(
    setup: &Setup,
    measurement: &[f64],
    out: &mut [i128],
) -> Result<(), StepError> {
    let (found, expected) = (measurement.len(), setup.dims.measurements);
    if found != expected {
        return Err(StepError::Length { found, expected });
    }
    setup
        .format
        .encode(measurement, out)
        .map_err(StepError::Range)
}

impl Loopback {
    pub fn new(program: &Program, protocol: Protocol, tamper_check: bool) -> Loopback {
        let setup = Setup::of(program, protocol, tamper_check);
        let sources = Sources::new(&mut Random::from_os());
        Loopback::with(program, setup, sources, Setup::evaluator)
    }

    pub(crate) fn with(
        program: &Program,
        setup: Setup,
        sources: Sources,
        mut party: impl FnMut(&Setup, usize, &[u64]) -> Box<dyn Evaluator>,
    ) -> Loopback {
        let (dealer, states) = Dealer::new(&setup, program, sources);
        let lengths = setup.lengths();
        let pair = |elements| [(); 2].map(|()| setup.format.field().zeros(elements));
        let mut loopback = Loopback {
            dealer,
            parties: [0, 1].map(|index| party(&setup, index, &states[index])),
            deals: pair(lengths.deal),
            samples: pair(lengths.sample),
            replies: pair(lengths.reply),
            openings: pair(lengths.opening),
            encoded: Secret::zeros(setup.dims.measurements),
            command: Secret::zeros(setup.dims.commands),
            setup,
        };
        loopback.retune(program);
        loopback
    }

    /// u for this y. A refused measurement leaves the state as it was.
    pub fn step(&mut self, measurement: &[f64]) -> Result<&[f64], StepError> {
        encode_measurement(&self.setup, measurement, &mut self.encoded)?;
        let mask = self.dealer.deal(&mut self.deals);
        self.dealer.hide(mask, &self.encoded, &mut self.samples);
        self.run_parties();
        let [first, second] = &self.replies;
        let revealed = self.dealer.reveal([first, second], &mut self.command);
        revealed.map_err(StepError::Tampering)?;
        Ok(&self.command)
    }

    /// Changes to gains of the same sizes and format, keeping the state.
    pub(crate) fn retune(&mut self, program: &Program) {
        for row in 0..self.setup.dims.rows() {
            let shares = self.dealer.stage_row(program, row);
            for (party, share) in self.parties.iter_mut().zip(&shares) {
                party.stage_row(row, share);
            }
        }
        self.dealer.switch();
        self.parties.iter_mut().for_each(|party| party.switch());
    }

    fn run_parties(&mut self) {
        let width = self.setup.format.field().width();
        for (party, deal) in self.parties.iter_mut().zip(&self.deals) {
            party.take(deal);
        }
        // The parties alternate, one turn each, so an opening is there by the time it is taken.
        loop {
            let turns = [0, 1].map(|index| self.parties[index].turn());
            if turns == [Turn::TakeDeal; 2] {
                return;
            }
            for (index, party) in self.parties.iter_mut().enumerate() {
                match turns[index] {
                    Turn::TakeDeal => {}
                    Turn::TakeSample => party.take(&self.samples[index]),
                    Turn::TakeOpening(length) => {
                        party.take(&self.openings[index][..length * width])
                    }
                    Turn::GiveReply => self.replies[index].copy_from_slice(party.give()),
                    Turn::GiveOpening => {
                        let opening = party.give();
                        self.openings[1 - index][..opening.len()].copy_from_slice(opening);
                    }
                }
            }
        }
    }
}
