//! One of the client's sessions: calls the other nodes, and routes their messages.

use std::time::Duration;

use super::calls::Calls;
use super::owner_link::{Minimums, OwnerLink};
use super::steps::Steps;
use crate::protocol::Seeds;
use crate::protocol::scheme::Plan;
use crate::session::control::{ABORT, DATA, TICKET};
use crate::session::message::{Message, Reader};
use crate::session::supply::Supply;
use crate::session::terms::Terms;
use crate::session::transport::Channels;
use crate::session::{Cause, Errand, Fake, MAX_ANNOUNCEMENT, Violation};
use crate::{Frame, Program, Random, Role};

/// Where the gains are.
pub(super) enum Gains {
    /// Here, with their revision. The client deals.
    Here(u32, Program),
    /// With the owner.
    WithOwner(Minimums),
}

pub(super) struct Session {
    pub id: u64,
    /// When measurements began to be taken.
    pub started: Option<Duration>,
    /// A thin client has them once the owner has answered.
    pub terms: Option<Terms>,
    pub steps: Option<Steps>,
    /// Only a thin client has an owner, and only the other kind a supply.
    pub owner: Option<OwnerLink>,
    supply: Option<Supply>,
    pub calls: Calls,
    channels: Channels,
}

impl Session {
    /// A session that no node is asked to join before `resume`.
    pub fn new(
        id: u64,
        resume: Duration,
        gains: &Gains,
        plan: Option<&Plan>,
        fake: Fake,
    ) -> Session {
        let (plan, owner) = match gains {
            Gains::Here(..) => (plan.cloned(), None),
            Gains::WithOwner(minimums) => (None, Some(OwnerLink::new(*minimums, fake))),
        };
        let roles: &[Role] = match owner {
            Some(_) => &[Role::Owner, Role::Party0, Role::Party1],
            None => &Role::PARTIES,
        };
        let window = None;
        Session {
            id,
            started: None,
            terms: plan.map(|plan| Terms { plan, window }),
            steps: None,
            owner,
            supply: None,
            calls: Calls::new(id, resume, roles),
            channels: Channels::new(Role::Client, id),
        }
    }

    pub fn retune_progress(&self) -> Option<u64> {
        self.supply.as_ref()?.pending_bytes()
    }

    pub fn take_errand(&mut self) -> Option<Errand> {
        self.supply.as_mut()?.take_errand()
    }

    pub fn receive(&mut self, now: Duration, from: Role, frame: &Frame) -> Result<(), Cause> {
        let refuse = |violation: Violation| violation.between(Role::Client, from);
        let is_in_session = self.channels.is_open(from) || self.calls.is_invited(from);
        match frame.kind {
            TICKET => {
                let given = Reader(&frame.payload).u64().map_err(refuse)?;
                self.calls.take_ticket(from, given)
            }
            _ if !is_in_session => Ok(()),
            ABORT => Err(Cause::from_bytes(from, &frame.payload)),
            DATA => {
                if self.calls.note_joined(from) {
                    self.open(now, from);
                }
                self.channels.accept(now, from, frame).map_err(refuse)?;
                self.read_messages(now, from)
            }
            _ => Err(refuse(Violation::Malformed)),
        }
    }

    /// Takes a step. The session must have started.
    pub fn measure(&mut self, now: Duration, label: u64, encoded: &[i128]) -> Result<(), Cause> {
        let steps = self.steps.as_mut().expect("the session has started");
        let next = steps.taken() + 1;
        if steps.can_switch() {
            let supply = self.supply.as_mut();
            steps.switch_at(supply.map_or(next, |supply| supply.choose_switch(next)));
        }
        if let Some(supply) = self.supply.as_mut().filter(|supply| supply.rides_along()) {
            while supply.deal(&mut self.channels, next)? {}
        }
        steps.measure(now, &mut self.channels, label, encoded)
    }

    /// Starts to take measurements, if everybody is ready. Returns whether it just did.
    pub fn start(&mut self, now: Duration) -> bool {
        if !self.steps.as_mut().is_some_and(Steps::start) {
            return false;
        }
        self.started = Some(now);
        // From here on the parties can do without the owner for as long as its deals last.
        self.channels.watch(Role::Owner, false);
        if let Some(supply) = &mut self.supply {
            supply.choose_switch(0);
        }
        true
    }

    /// Writes the most urgent frame, and says whom it is for. Work that can wait is done only when
    /// no step's frame is due.
    pub fn poll(
        &mut self,
        now: Duration,
        gains: &Gains,
        random: &mut Random,
        frame: &mut Frame,
    ) -> Result<Option<Role>, Cause> {
        self.channels.check_silence(now)?;
        if (self.steps.as_ref().and_then(Steps::expiry)).is_some_and(|expiry| expiry <= now) {
            return Err(Cause::Stalled);
        }
        loop {
            if let Some(to) = self.channels.poll_steps(now, frame) {
                return Ok(Some(to));
            }
            let Gains::Here(revision, program) = gains else {
                break;
            };
            if !self.supply_parties(now, (*revision, program), random)? {
                break;
            }
        }
        if let Some(steps) = &mut self.steps {
            steps.prepare();
            if let Some(owner) = &mut self.owner {
                owner.report(now, &mut self.channels, steps)?;
            }
        }
        // A thin client invites the parties once the owner has sent its seed.
        let has_seed = self.owner.is_none() || self.steps.is_some();
        let call = self
            .calls
            .poll(now, self.terms.as_ref().filter(|_| has_seed), frame);
        Ok(call.or_else(|| self.channels.poll_rest(now, frame)))
    }

    pub fn deadline(&self) -> Option<Duration> {
        let has_seed = self.owner.is_none() || self.steps.is_some();
        let calls = self
            .calls
            .deadline(self.terms.as_ref().filter(|_| has_seed));
        let steps = self.steps.as_ref();
        let owner = self.owner.as_ref().zip(steps);
        let report = owner.and_then(|(owner, steps)| owner.deadline(&self.channels, steps));
        let deadlines = [
            calls,
            steps.and_then(Steps::expiry),
            report,
            self.channels.deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    fn open(&mut self, now: Duration, role: Role) {
        let limit = match &self.terms {
            Some(terms) => Message::size(terms.sizes().reply),
            None => Message::size(MAX_ANNOUNCEMENT),
        };
        self.channels.open(now, role, limit);
        self.channels.watch(role, true);
    }

    fn read_messages(&mut self, now: Duration, from: Role) -> Result<(), Cause> {
        let refuse = |violation: Violation| violation.between(Role::Client, from);
        while let Some(message) = self.channels.next_message(from).map_err(refuse)? {
            match (from.index(), &mut self.steps, &mut self.owner) {
                (Some(index), Some(steps), _) => {
                    steps.receive(index, &message).map_err(refuse)?;
                    // The wait for any further reply starts now.
                    self.channels.expect(now, from, false);
                    self.channels.expect(now, from, steps.awaits(index));
                }
                (None, steps, Some(owner)) => owner.receive(&message, &mut self.terms, steps)?,
                _ => return Err(refuse(Violation::OutOfTurn)),
            }
        }
        Ok(())
    }

    /// Does one piece of the dealer's work. Returns whether there was any.
    fn supply_parties(
        &mut self,
        now: Duration,
        (revision, program): (u32, &Program),
        random: &mut Random,
    ) -> Result<bool, Cause> {
        let (Some(supply), Some(steps)) = (&mut self.supply, &mut self.steps) else {
            return self.start_supply(program, random);
        };
        let channels = &mut self.channels;
        let (answered, in_use) = steps.progress();
        supply.advance(now, channels, answered, in_use);
        let lead = supply.lead(channels);
        if supply.can_begin(revision) {
            // Nothing is dealt for a revision until its first step is known. The session's first
            // starts at step 0, and large deals must be there before that.
            let (steps, ready_steps) = match in_use == 0 && !supply.rides_along() {
                true => (u64::MAX, lead),
                false => (0, 0),
            };
            supply.begin(channels, (revision, program), steps, ready_steps)?;
        }
        if let Some(shared) = supply.shared() {
            steps.approve(shared);
        }
        // While a step is in flight, its replies should find the client free. Large deals wait for
        // them only until the next sample, since the replies may take many periods.
        let limit = match (steps.in_flight(), supply.rides_along()) {
            (0, _) => steps.taken() + lead,
            (_, false) => steps.taken() + lead - 1,
            (_, true) => 0,
        };
        supply.set_pace(channels, steps.taken() + lead.div_ceil(2));
        Ok(supply.deal(channels, limit)? || supply.share_row(channels)?)
    }

    /// Draws the session's seeds, once both parties have joined.
    fn start_supply(&mut self, program: &Program, random: &mut Random) -> Result<bool, Cause> {
        let (None, Some(terms)) = (self.calls.waiting_for(), &self.terms) else {
            return Ok(false);
        };
        let seeds = Seeds::fresh(random);
        self.steps = Some(Steps::new(terms, seeds.lab.clone()));
        self.supply = Some(Supply::start(&mut self.channels, terms, program, seeds)?);
        Ok(true)
    }
}
