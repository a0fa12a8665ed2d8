//! What a party computes in one session: it takes its share of each revision, and evaluates each
//! step once, in order, under one revision.

use std::time::Duration;

use crate::protocol::{self, Evaluator, Label, Seed, Turn};
use crate::session::control::Terms;
use crate::session::inbox::Inbox;
use crate::session::message::{Body, Header, Message, Subject};
use crate::session::transport::{Channels, Urgency};
use crate::session::{Cause, DEALT_AHEAD, MAX_IN_FLIGHT, SILENCE, Violation};
use crate::{Role, Secret, Setup};

/// Neither the client's samples nor the other party's openings can get further ahead than this.
const MAX_WAITING: usize = DEALT_AHEAD + MAX_IN_FLIGHT;
/// Party 0 makes about this many elements of a new share from its seed, and then pauses, so that a
/// large share holds up no step.
const SLICE: usize = 4096;
const SLICE_PAUSE: Duration = Duration::from_millis(1);

pub(super) struct Computation {
    setup: Setup,
    me: Role,
    partner: Role,
    dealer: Role,
    /// Made from the seed, or from the part of x₀.
    evaluator: Option<Box<dyn Evaluator>>,
    seed: Option<Seed>,
    step: u64,
    /// The revision in use, and the one that the lab has named for the next step. Both start at 0.
    revision: u32,
    next_revision: u32,
    staging: Option<Staging>,
    /// The deals under the revision in use, and under the staged one.
    deals: Inbox,
    staged_deals: Inbox,
    samples: Inbox,
    openings: Inbox,
    /// The deal that it makes from its seed.
    own_deal: Secret,
    /// Since when a sample has waited for a deal from the owner.
    starved_since: Option<Duration>,
}

/// The next revision, as its rows come in.
struct Staging {
    revision: u32,
    rows: usize,
    /// When to make more rows from the seed.
    resume_at: Duration,
    /// The steps that must be dealt ahead before it is ready.
    ready_steps: u64,
    is_ready: bool,
}

impl Computation {
    pub fn new(terms: &Terms, [me, partner, dealer]: [Role; 3]) -> Computation {
        let (setup, lengths) = (terms.setup.clone(), terms.setup.lengths());
        let field = setup.format.field();
        let (held, own) = match me.index().is_some_and(|index| setup.is_seeded(index)) {
            true => (0, lengths.deal),
            false => (MAX_WAITING + terms.window.unwrap_or(0) as usize, 0),
        };
        Computation {
            me,
            partner,
            dealer,
            evaluator: None,
            seed: None,
            step: 0,
            revision: 0,
            next_revision: 0,
            staging: None,
            deals: Inbox::new(field, lengths.deal, held),
            staged_deals: Inbox::new(field, lengths.deal, held),
            samples: Inbox::new(field, lengths.sample, MAX_WAITING),
            openings: Inbox::new(field, lengths.opening, MAX_WAITING),
            own_deal: field.zeros(own),
            starved_since: None,
            setup,
        }
    }

    pub fn step(&self) -> u64 {
        self.step
    }

    #[cfg(test)]
    pub fn masked_state(&self) -> Option<&[u64]> {
        self.evaluator.as_ref()?.masked_state()
    }

    /// Takes a message from the node whose job it is to send it.
    pub fn receive(&mut self, message: &Message) -> Result<(), Violation> {
        let (field, is_seeded) = (self.setup.format.field(), !self.own_deal.is_empty());
        match (message.header.subject, self.evaluator.is_some()) {
            (Subject::Seed, false) if is_seeded => {
                let seed = message.seed()?;
                self.start(&seed.elements(field, Label::FirstState, self.setup.dims.states));
                self.seed = Some(seed);
                Ok(())
            }
            (Subject::State, false) if !is_seeded => {
                let mut state = field.zeros(self.setup.dims.states);
                message.read(field, &mut state)?;
                self.start(&state);
                Ok(())
            }
            (Subject::Begin, true) => self.begin(message.header),
            (Subject::Row, true) if !is_seeded => self.stage_row(message),
            (Subject::Deal, true) if !is_seeded => self.store_deal(message),
            (Subject::Sample, true) => self.samples.push(field, message),
            (Subject::Opening, true) => self.openings.push(field, message),
            _ => Err(Violation::OutOfTurn),
        }
    }

    /// Does one piece of work, steps first. Returns whether there was any.
    pub fn work(
        &mut self,
        now: Duration,
        channels: &mut Channels,
        has_partner: bool,
    ) -> Result<bool, Cause> {
        if self.revision != 0 && self.take_turn(now, channels)? {
            return Ok(true);
        }
        self.expand_rows(now);
        Ok(has_partner && self.declare_ready(channels)?)
    }

    pub fn deadlines(&self) -> impl Iterator<Item = Duration> {
        let is_expanding = |s: &&Staging| self.seed.is_some() && s.rows < self.setup.lengths().rows;
        let expanding = self.staging.as_ref().filter(is_expanding);
        let starving = self.starved_since.map(|since| since + SILENCE);
        expanding.map(|s| s.resume_at).into_iter().chain(starving)
    }

    fn start(&mut self, state: &[u64]) {
        let index = usize::from(self.me == Role::Party1);
        self.evaluator = Some(protocol::evaluator(&self.setup, index, state));
    }

    /// One revision is staged at a time, and revisions only ever rise.
    fn begin(&mut self, header: Header) -> Result<(), Violation> {
        if self.staging.is_some() || header.revision <= self.revision {
            return Err(Violation::OutOfTurn);
        }
        self.staging = Some(Staging {
            revision: header.revision,
            rows: 0,
            resume_at: Duration::ZERO,
            ready_steps: header.number,
            is_ready: false,
        });
        Ok(())
    }

    fn stage_row(&mut self, message: &Message) -> Result<(), Violation> {
        let (Some(staging), Some(evaluator)) = (&mut self.staging, &mut self.evaluator) else {
            return Err(Violation::OutOfTurn);
        };
        let (field, lengths) = (self.setup.format.field(), self.setup.lengths());
        let expected = Subject::Row.header(staging.rows as u64, staging.revision);
        if message.header != expected || staging.rows == lengths.rows {
            return Err(Violation::OutOfTurn);
        }
        let mut row = field.zeros(lengths.row);
        message.read(field, &mut row)?;
        evaluator.stage_row(staging.rows, &row);
        staging.rows += 1;
        Ok(())
    }

    fn expand_rows(&mut self, now: Duration) {
        let (Some(seed), Some(staging), Some(evaluator)) =
            (&self.seed, &mut self.staging, &mut self.evaluator)
        else {
            return;
        };
        if now < staging.resume_at {
            return;
        }
        let lengths = self.setup.lengths();
        let (revision, end) = (staging.revision, staging.rows + SLICE / lengths.row);
        for row in staging.rows..end.min(lengths.rows) {
            evaluator.stage_row(row, &seed.row(&self.setup, revision, row));
            staging.rows += 1;
        }
        staging.resume_at = now + SLICE_PAUSE;
    }

    /// Deals for a step that has passed, or under a revision that it has left, are dropped.
    fn store_deal(&mut self, message: &Message) -> Result<(), Violation> {
        let Header {
            number, revision, ..
        } = message.header;
        let inbox = match &self.staging {
            _ if revision < self.revision || number < self.step => return Ok(()),
            _ if revision == self.revision => &mut self.deals,
            Some(staging) if revision == staging.revision => &mut self.staged_deals,
            _ => return Err(Violation::OutOfTurn),
        };
        if inbox.last_number().is_some_and(|last| number <= last) {
            return Err(Violation::OutOfTurn);
        }
        inbox.push(self.setup.format.field(), message)
    }

    fn declare_ready(&mut self, channels: &mut Channels) -> Result<bool, Cause> {
        let Some(staging) = self.staging.as_mut().filter(|staging| !staging.is_ready) else {
            return Ok(false);
        };
        let has_deals =
            self.seed.is_some() || self.staged_deals.len() as u64 >= staging.ready_steps;
        if staging.rows < self.setup.lengths().rows || !has_deals {
            return Ok(false);
        }
        staging.is_ready = true;
        let header = Subject::Ready.header(0, staging.revision);
        channels.send(Role::Client, Urgency::Bulk, header, Body::EMPTY)?;
        // No sample names the revision of step 0: it is the session's first.
        if self.revision == 0 {
            self.next_revision = staging.revision;
            self.switch();
        }
        Ok(true)
    }

    fn switch(&mut self) {
        self.revision = self.next_revision;
        self.staging = None;
        std::mem::swap(&mut self.deals, &mut self.staged_deals);
        while self.staged_deals.len() > 0 {
            self.staged_deals.pop();
        }
        if let Some(evaluator) = &mut self.evaluator {
            evaluator.switch();
        }
    }

    /// Takes the evaluator's next turn, if what it needs has arrived. The turns' order is what keeps
    /// anything of the next step from leaving before this step's opening has passed its check.
    fn take_turn(&mut self, now: Duration, channels: &mut Channels) -> Result<bool, Cause> {
        let Some(mut evaluator) = self.evaluator.take() else {
            return Ok(false);
        };
        if evaluator.turn() == Turn::GiveReply && self.dealer == Role::Owner && self.seed.is_none()
        {
            let header = Subject::Stock.header(self.step, self.revision);
            let count = (self.deals.len() as u32).to_le_bytes();
            channels.send(Role::Client, Urgency::Held, header, Body::Bytes(&count))?;
        }
        let mut give = |subject: Subject, to, evaluator: &mut dyn Evaluator| {
            let body = Body::Elements(self.setup.format.field(), evaluator.give());
            let header = subject.header(self.step, self.revision);
            channels
                .send(to, Urgency::Step, header, body)
                .map(|()| true)
        };
        let was_taken = match evaluator.turn() {
            Turn::GiveReply => give(Subject::Reply, Role::Client, &mut *evaluator)?,
            Turn::GiveOpening => give(Subject::Opening, self.partner, &mut *evaluator)?,
            Turn::TakeDeal => self.take_deal(now, &mut *evaluator)?,
            Turn::TakeSample => self.take_sample(&mut *evaluator)?,
            Turn::TakeOpening(length) => {
                let was_taken = self.take_opening(&mut *evaluator, length)?;
                channels.expect(now, self.partner, !was_taken);
                was_taken
            }
        };
        let is_step_over = was_taken && evaluator.turn() == Turn::TakeDeal;
        self.evaluator = Some(evaluator);
        if is_step_over {
            self.step += 1;
            self.staged_deals.drop_before(self.step);
            if self.next_revision != self.revision {
                self.switch();
            }
        }
        Ok(was_taken)
    }

    fn take_deal(&mut self, now: Duration, evaluator: &mut dyn Evaluator) -> Result<bool, Cause> {
        let (revision, step) = (self.revision, self.step);
        if let Some(seed) = &self.seed {
            let label = Label::Deal { revision, step };
            seed.fill(self.setup.format.field(), label, &mut self.own_deal);
            self.feed(evaluator, &self.own_deal)?;
            return Ok(true);
        }
        self.deals.drop_before(step);
        let Some((header, deal)) = self.deals.front() else {
            if self.dealer == Role::Owner
                && self.samples.len() > 0
                && *self.starved_since.get_or_insert(now) + SILENCE <= now
            {
                return Err(Cause::OutOfDeals);
            }
            return Ok(false);
        };
        let length = self.setup.lengths().deal;
        self.check(self.dealer, header.number == step, deal, length)?;
        self.feed(evaluator, deal)?;
        self.deals.pop();
        self.starved_since = None;
        Ok(true)
    }

    fn take_sample(&mut self, evaluator: &mut dyn Evaluator) -> Result<bool, Cause> {
        let Some((header, sample)) = self.samples.front() else {
            return Ok(false);
        };
        let is_declared = |s: &Staging| s.is_ready && s.revision == header.revision;
        let is_known =
            header.revision == self.revision || self.staging.as_ref().is_some_and(is_declared);
        let is_in_turn = is_known && header.number == self.step;
        self.check(
            Role::Client,
            is_in_turn,
            sample,
            self.setup.dims.measurements,
        )?;
        self.feed(evaluator, sample)?;
        self.next_revision = header.revision;
        self.samples.pop();
        Ok(true)
    }

    fn take_opening(
        &mut self,
        evaluator: &mut dyn Evaluator,
        length: usize,
    ) -> Result<bool, Cause> {
        let Some((header, opening)) = self.openings.front() else {
            return Ok(false);
        };
        let is_in_turn = header == Subject::Opening.header(self.step, self.revision);
        self.check(self.partner, is_in_turn, opening, length)?;
        self.feed(evaluator, opening)?;
        self.openings.pop();
        Ok(true)
    }

    /// Refuses a vector that is out of turn, or does not have this many elements.
    fn check(
        &self,
        from: Role,
        is_in_turn: bool,
        values: &[u64],
        length: usize,
    ) -> Result<(), Cause> {
        if !is_in_turn {
            return Err(Violation::OutOfTurn.between(self.me, from));
        }
        if values.len() != length * self.setup.format.field().width() {
            return Err(Violation::Malformed.between(self.me, from));
        }
        Ok(())
    }

    /// Only an opening can fail.
    fn feed(&self, evaluator: &mut dyn Evaluator, values: &[u64]) -> Result<(), Cause> {
        evaluator.take(values).map_err(|_| Cause::WrongOpening {
            listener: self.me,
            speaker: self.partner,
        })
    }
}
