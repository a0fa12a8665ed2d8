//! The client and both parties in one process, with nothing between them.

use crate::protocol::{self, Dealer, Evaluator, Lab, Label, Seeds, Sharing, Turn};
use crate::{Program, Protocol, Random, Secret, Setup, StepError, Tampering};

/// The whole system as one function of the measurement, for replays and benchmarks.
///
/// It does all the arithmetic that the dealer, the lab and both parties would. Under the pipelined
/// protocol a step allocates nothing.
///
/// ```
/// use splitloop_common::{Dims, Format, Loopback, Program, Protocol};
///
/// // x⁺ = 0.5 x + y and u = 2 x − y, from x = 0.
/// let dims = Dims { states: 1, measurements: 1, commands: 1 };
/// let program = Program::encode(Format::default(), dims, &[0.5, 1.0, 2.0, -1.0], &[0.0])?;
/// let mut controller = Loopback::new(&program, Protocol::Pipelined, true);
/// assert_eq!(controller.step(&[3.0])?, [-3.0]);
/// assert!((controller.step(&[1.0])?[0] - 5.0).abs() < 1e-6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Loopback {
    setup: Setup,
    dealer: Dealer,
    sharing: Sharing,
    pub(crate) lab: Lab,
    parties: [Box<dyn Evaluator>; 2],
    /// Party 0's deal, as it makes it from its seed.
    own_deal: Secret,
    replies: [Secret; 2],
    /// What each party has been sent by the other.
    openings: [Secret; 2],
    encoded: Secret<i128>,
    command: Secret<f64>,
}

impl Loopback {
    /// Shares the program under fresh seeds. The state starts at its x₀.
    pub fn new(program: &Program, protocol: Protocol, tamper_check: bool) -> Loopback {
        let setup = Setup::of(program, protocol, tamper_check);
        let seeds = Seeds::fresh(&mut Random::from_os());
        Loopback::with(program, setup, seeds, protocol::evaluator)
    }

    pub(crate) fn with(
        program: &Program,
        setup: Setup,
        seeds: Seeds,
        mut party: impl FnMut(&Setup, usize, &[u64]) -> Box<dyn Evaluator>,
    ) -> Loopback {
        let lab = Lab::new(&setup, seeds.lab.clone());
        let dealer = Dealer::new(&setup, program, seeds);
        let states = dealer.first_states();
        let (field, lengths) = (setup.format.field(), setup.lengths());
        let mut loopback = Loopback {
            sharing: dealer.begin(1, program),
            dealer,
            lab,
            parties: [0, 1].map(|index| party(&setup, index, &states[index])),
            own_deal: field.zeros(lengths.deal),
            replies: [(); 2].map(|()| field.zeros(lengths.reply)),
            openings: [(); 2].map(|()| field.zeros(lengths.opening)),
            encoded: Secret::zeros(setup.dims.measurements),
            command: Secret::zeros(setup.dims.commands),
            setup,
        };
        loopback.share();
        loopback
    }

    /// The command for this measurement. A refused measurement leaves the state as it was.
    pub fn step(&mut self, measurement: &[f64]) -> Result<&[f64], StepError> {
        self.setup.encode(measurement, &mut self.encoded)?;
        self.run_step().map_err(StepError::Tampering)?;
        Ok(&self.command)
    }

    /// Changes to gains of the same sizes and format, keeping the state.
    #[cfg(test)]
    pub(crate) fn retune(&mut self, program: &Program) {
        self.sharing = self.dealer.begin(self.sharing.revision + 1, program);
        self.share();
    }

    fn share(&mut self) {
        while !self.sharing.is_complete() {
            let (row, shares) = self.dealer.share_row(&mut self.sharing);
            for (party, share) in self.parties.iter_mut().zip(&shares) {
                party.stage_row(row, share);
            }
        }
        self.parties.iter_mut().for_each(|party| party.switch());
    }

    fn run_step(&mut self) -> Result<(), Tampering> {
        self.deal()?;
        let width = self.setup.format.field().width();
        let samples = self.lab.hide(&self.encoded);
        // The parties alternate, one turn each, so an opening is there by the time it is taken.
        loop {
            let turns = [0, 1].map(|index| self.parties[index].turn());
            if turns == [Turn::TakeDeal; 2] {
                break;
            }
            for (index, party) in self.parties.iter_mut().enumerate() {
                match turns[index] {
                    Turn::TakeDeal => {}
                    Turn::TakeSample => party.take(&samples[index])?,
                    Turn::TakeOpening(length) => {
                        party.take(&self.openings[index][..length * width])?
                    }
                    Turn::GiveReply => self.replies[index].copy_from_slice(party.give()),
                    Turn::GiveOpening => {
                        let opening = party.give();
                        self.openings[1 - index][..opening.len()].copy_from_slice(opening);
                    }
                }
            }
        }
        let [first, second] = &self.replies;
        self.lab.reveal([first, second], &mut self.command)
    }

    fn deal(&mut self) -> Result<(), Tampering> {
        let (revision, step) = (self.sharing.revision, self.lab.step());
        let [first, second] = self.dealer.deal(&mut self.sharing, step);
        self.parties[1].take(second)?;
        if !self.setup.is_seeded(0) {
            return self.parties[0].take(first);
        }
        let (field, seed) = (self.setup.format.field(), &self.dealer.seeds().party0);
        seed.fill(field, Label::Deal { revision, step }, &mut self.own_deal);
        self.parties[0].take(&self.own_deal)
    }
}
