//! The dealer's side of a session, in the client or the owner: sends the parties their shares of
//! each revision, and each step's deal and gates.

mod pace;
mod workshop;

use std::time::Duration;

use super::message::{Header, Subject};
use super::terms::Terms;
use super::transport::{Channels, Urgency};
use super::{Cause, DEALT_AHEAD, Errand};
use crate::protocol::Seeds;
use crate::{Program, Role};
use pace::Pace;
use workshop::{Order, Workshop};

/// A client deals this many steps ahead in the bulk lane until it knows how fast they are taken.
const FIRST_LEAD: u64 = 8;

pub(super) struct Supply {
    terms: Terms,
    /// How deals are sent.
    urgency: Urgency,
    workshop: Workshop,
    /// The revision of the lab's last command, the one that is to follow it, and the one before it
    /// if that has yet to be wiped.
    current: Option<Stream>,
    pending: Option<Stream>,
    retired: Option<u32>,
    /// The highest revision that has been begun.
    newest: u32,
    /// The first step whose gates have not been dealt. It only ever rises, and belongs to no
    /// revision, so each step's gates are dealt once.
    next_gates: u64,
    /// The lab has the commands of the steps before this one.
    answered: u64,
    pace: Pace,
}

/// One revision, and the steps that are still to be dealt for it.
struct Stream {
    revision: u32,
    rows_left: usize,
    next: u64,
    end: u64,
    /// The bytes of its rows and first deals that have been sent, and how many deals still count.
    sent: u64,
    first_deals: u64,
}

impl Supply {
    /// Sends each party its seed, or its part of the program's x₀.
    pub fn start(
        channels: &mut Channels,
        terms: &Terms,
        program: &Program,
        seeds: Seeds,
    ) -> Result<Supply, Cause> {
        let dealer = terms.plan.dealer(program, seeds);
        for (party, start) in Role::PARTIES.into_iter().zip(dealer.start()) {
            channels.send(party, Urgency::Bulk, Subject::Start.header(0, 0), &start)?;
        }
        Ok(Supply {
            terms: terms.clone(),
            urgency: match terms.deals_ride_along() {
                true => Urgency::Held,
                false => Urgency::Bulk,
            },
            workshop: Workshop::new(dealer, terms),
            current: None,
            pending: None,
            retired: None,
            newest: 0,
            next_gates: 0,
            answered: 0,
            pace: Pace::default(),
        })
    }

    /// Whether deals share the samples' frames.
    pub fn rides_along(&self) -> bool {
        self.urgency == Urgency::Held
    }

    /// The steps that a client should deal beyond its last sample, for a lost part of a deal to be
    /// sent again in time.
    pub fn lead(&self, channels: &Channels) -> u64 {
        if self.rides_along() {
            return DEALT_AHEAD as u64;
        }
        let repair =
            |at: usize| channels.repair_time(Role::PARTIES[at], self.terms.dealt_bytes(at));
        let seconds = repair(0).max(repair(1)).as_secs_f64();
        // One more step passes before a deal is made, and one while it is sent.
        let needed = |rate: f64| ((rate * seconds).ceil() as u64).saturating_add(2);
        let steps = self.pace.steps_per_second().map_or(FIRST_LEAD, needed);
        steps.clamp(DEALT_AHEAD as u64, self.terms.longest_lead())
    }

    pub fn take_errand(&mut self) -> Option<Errand> {
        self.workshop.take_errand()
    }

    /// Whether this revision may be begun now. A party has room for one besides the one in use, and
    /// a number is never used twice, even if its first use came to nothing.
    pub fn can_begin(&self, revision: u32) -> bool {
        let is_idle = self.retired.is_none() && self.workshop.is_free();
        self.pending.is_none() && revision > self.newest && is_idle
    }

    /// Starts to share a revision. It will be dealt for `steps` steps from the lab's last, and a
    /// party will be ready once it has `ready_steps` of them in hand.
    pub fn begin(
        &mut self,
        channels: &mut Channels,
        (revision, program): (u32, &Program),
        steps: u64,
        ready_steps: u64,
    ) -> Result<(), Cause> {
        assert!(self.can_begin(revision));
        let mut bench = self.workshop.bench().expect("the workshop is free");
        bench.dealer.begin(revision, program);
        self.newest = revision;
        self.pending = Some(Stream {
            revision,
            rows_left: self.terms.sizes().rows,
            next: self.answered,
            end: self.answered.saturating_add(steps),
            sent: 0,
            first_deals: ready_steps,
        });
        let header = Subject::Begin.header(ready_steps, revision);
        for party in Role::PARTIES {
            channels.send(party, Urgency::Bulk, header, &[])?;
        }
        Ok(())
    }

    /// Whether some rows of the pending revision have yet to be sent.
    pub fn is_sharing(&self) -> bool {
        self.pending.as_ref().is_some_and(|s| s.rows_left > 0)
    }

    /// Sends the pending revision's next row, if the links have room. Returns whether it did.
    pub fn share_row(&mut self, channels: &mut Channels) -> Result<bool, Cause> {
        let sizes = self.terms.sizes();
        let has_room = |at: usize| sizes.row[at] == 0 || channels.has_room(Role::PARTIES[at], 0);
        if !(self.is_sharing() && has_room(0) && has_room(1)) {
            return Ok(false);
        }
        let (Some(stream), Some(mut bench)) = (&mut self.pending, self.workshop.bench()) else {
            return Ok(false);
        };
        let header = Subject::Row.header((sizes.rows - stream.rows_left) as u64, stream.revision);
        let parts = bench.dealer.share_row();
        stream.rows_left -= 1;
        stream.sent += (parts[0].len() + parts[1].len()) as u64;
        send_parts(channels, Urgency::Bulk, header, parts)?;
        Ok(true)
    }

    /// The bytes that have been sent of all that the parties need to be ready for the pending
    /// revision. Little is sent before what went earlier has been confirmed.
    pub fn pending_bytes(&self) -> Option<u64> {
        self.pending.as_ref().map(|stream| stream.sent)
    }

    /// The pending revision, once all its rows have been sent.
    pub fn shared(&self) -> Option<u32> {
        let stream = self.pending.as_ref()?;
        (stream.rows_left == 0).then_some(stream.revision)
    }

    /// Chooses the step from which the pending revision is dealt in place of the current one. Only
    /// a dealer that is also the lab can. Small deals are made anew from the `earliest` step. Large
    /// ones would then come late, so those that have been made are used up first.
    pub fn choose_switch(&mut self, earliest: u64) -> u64 {
        let step = match &self.current {
            Some(current) if !self.rides_along() => earliest.max(current.next),
            _ => earliest,
        };
        if let Some(current) = &mut self.current {
            current.end = step;
        }
        if let Some(pending) = &mut self.pending {
            pending.next = pending.next.max(step);
            pending.end = u64::MAX;
            pending.first_deals = step - earliest;
        }
        step
    }

    /// Notes that the lab has the commands of this many steps, the last under this revision.
    pub fn advance(
        &mut self,
        now: Duration,
        channels: &mut Channels,
        answered: u64,
        revision: u32,
    ) {
        if answered != self.answered && !self.rides_along() {
            self.pace.note(now, answered);
            let rate = self.pace.steps_per_second().unwrap_or(0.0);
            for (at, party) in Role::PARTIES.into_iter().enumerate() {
                channels.note_demand(party, rate * self.terms.dealt_bytes(at) as f64);
            }
        }
        self.answered = answered;
        if self.shared() == Some(revision) {
            self.retired = self.current.as_ref().map(|stream| stream.revision);
            self.current = self.pending.take();
        }
        for stream in self.current.iter_mut().chain(&mut self.pending) {
            stream.next = stream.next.max(answered);
        }
    }

    /// The first step under the revision in use whose deal a party may still lack.
    pub fn confirmed(&self, channels: &Channels) -> u64 {
        let on_their_way = |at: usize| match self.terms.dealt_bytes(at) {
            0 => 0,
            step => channels.unconfirmed(Role::PARTIES[at]).div_ceil(step) as u64,
        };
        let dealt = self.current.as_ref().map_or(0, |stream| stream.next);
        dealt.saturating_sub(on_their_way(0).max(on_their_way(1)))
    }

    /// Has the links hurry during a start or a retune, and while a party may lack a deal for a step
    /// before `needed`.
    pub fn set_pace(&self, channels: &mut Channels, needed: u64) {
        let is_steady = self.pending.is_none() && self.pace.steps_per_second().is_some();
        let has_time = is_steady && self.confirmed(channels) >= needed;
        for party in Role::PARTIES {
            channels.note_hurry(party, !has_time);
        }
    }

    /// The steps that the lab has the commands of, and the revision in use (0 before the first).
    pub fn progress(&self) -> (u64, u32) {
        let revision = self.current.as_ref().map(|stream| stream.revision);
        (self.answered, revision.unwrap_or(0))
    }

    /// The first step that has not been dealt under this revision, if it is being dealt for.
    pub fn dealt(&self, revision: u32) -> Option<u64> {
        let mut streams = self.current.iter().chain(&self.pending);
        let stream = streams.find(|s| s.revision == revision && s.rows_left == 0);
        stream.map(|stream| stream.next)
    }

    /// Does one piece of the dealing for the steps before `limit`. Returns whether there was any.
    pub fn deal(&mut self, channels: &mut Channels, limit: u64) -> Result<bool, Cause> {
        let urgency = self.urgency;
        if !self.workshop.is_free() {
            return (self.workshop).collect(|order, parts| send(channels, urgency, order, parts));
        }
        // One step's worth may wait to be sent, so that the link is busy while the next is made.
        let has_room = |at: usize| channels.has_room(Role::PARTIES[at], self.terms.dealt_bytes(at));
        let order = match self.retired.take() {
            Some(revision) => Some(Order::Forget { revision }),
            None if self.rides_along() || has_room(0) && has_room(1) => self.next_order(limit),
            None => None,
        };
        let Some(order) = order else {
            return Ok(false);
        };
        (self.workshop).order(order, |order, parts| send(channels, urgency, order, parts))?;
        Ok(true)
    }

    /// What the earliest step lacks: its gates, or either revision's deal. The old revision is dealt
    /// until the lab has left it, so a slow retune stalls nothing.
    fn next_order(&mut self, limit: u64) -> Option<Order> {
        let streams = self.current.iter_mut().chain(&mut self.pending);
        let lacking = streams.filter(|s| s.rows_left == 0 && s.next < s.end.min(limit));
        let stream = lacking.min_by_key(|stream| stream.next)?;
        let sizes = self.terms.sizes();
        if sizes.gates != [0; 2] && self.next_gates <= stream.next {
            let step = self.next_gates;
            self.next_gates += 1;
            return Some(Order::Gates { step });
        }
        let (revision, step) = (stream.revision, stream.next);
        stream.next += 1;
        if stream.first_deals > 0 {
            stream.first_deals -= 1;
            stream.sent += (sizes.deal[0] + sizes.deal[1]) as u64;
        }
        Some(Order::Deal { revision, step })
    }
}

fn send(
    channels: &mut Channels,
    urgency: Urgency,
    order: Order,
    parts: [&[u8]; 2],
) -> Result<(), Cause> {
    let header = match order {
        Order::Deal { revision, step } => Subject::Deal.header(step, revision),
        Order::Gates { step } => Subject::Gates.header(step, 0),
        Order::Forget { .. } => return Ok(()),
    };
    send_parts(channels, urgency, header, parts)
}

/// Sends each party its part, unless it draws that from its seed.
fn send_parts(
    channels: &mut Channels,
    urgency: Urgency,
    header: Header,
    parts: [&[u8]; 2],
) -> Result<(), Cause> {
    for (party, part) in Role::PARTIES.into_iter().zip(parts) {
        if !part.is_empty() {
            channels.send(party, urgency, header, part)?;
        }
    }
    Ok(())
}
