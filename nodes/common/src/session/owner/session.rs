//! The owner's side of one session: announces revisions, and keeps the window of deals full.

use std::time::Duration;

use super::{OwnerEvent, Progress, Tuning, Window};
use crate::protocol::Seeds;
use crate::session::message::{Header, Message, Subject};
use crate::session::supply::Supply;
use crate::session::terms::Terms;
use crate::session::transport::{Channels, Urgency};
use crate::session::{Cause, Fake, MAX_IN_FLIGHT, Output, Violation};
use crate::{Frame, Role};

/// What the owner serves.
pub(super) struct Brief {
    pub terms: Terms,
    pub fake: Fake,
    pub window: Window,
    /// The newest gains.
    pub revision: u32,
    pub tuning: Tuning,
}

pub(super) struct Session {
    pub id: u64,
    channels: Channels,
    /// They become the supply once both parties have quoted the terms.
    seeds: Option<Seeds>,
    supply: Option<Supply>,
    greeted: [bool; 2],
    retune: Option<Retune>,
    /// The last revision that was reported as [`OwnerEvent::Switched`].
    reported: u32,
}

/// A revision that has been announced to a running lab.
struct Retune {
    revision: u32,
    /// How far its sharing has got, and since when.
    progress: Option<u64>,
    since: Duration,
    has_warned: bool,
}

impl Brief {
    fn announce(&self, channels: &mut Channels) -> Result<(), Cause> {
        let header = Subject::Announcement.header(0, self.revision);
        channels.send(
            Role::Client,
            Urgency::Bulk,
            header,
            &self.tuning.announcement,
        )
    }

    fn begin_sharing(&self, channels: &mut Channels, supply: &mut Supply) -> Result<(), Cause> {
        let steps = self.tuning.horizon.unwrap_or(u64::MAX);
        let ready_steps = self.window.ready_steps.min(steps / 2);
        let revision = (self.revision, &self.tuning.program);
        supply.begin(channels, revision, steps, ready_steps)
    }
}

impl Session {
    pub fn new(now: Duration, id: u64, seeds: Seeds) -> Session {
        let mut channels = Channels::new(Role::Owner, id);
        channels.open(now, Role::Client, Message::size(0));
        Session {
            id,
            channels,
            seeds: Some(seeds),
            supply: None,
            greeted: [false; 2],
            retune: None,
            reported: 0,
        }
    }

    /// Sends the lab the terms, its seed, and the first announcement.
    pub fn greet_lab(&mut self, brief: &Brief) -> Result<(), Cause> {
        let seeds = self.seeds.as_ref().expect("the session is new");
        let terms = brief.terms.to_bytes();
        for (subject, bytes) in [
            (Subject::Terms, &*terms),
            (Subject::Seed, seeds.lab.bytes()),
        ] {
            (self.channels).send(Role::Client, Urgency::Bulk, subject.header(0, 0), bytes)?;
        }
        brief.announce(&mut self.channels)
    }

    pub fn receive(
        &mut self,
        now: Duration,
        from: Role,
        frame: &Frame,
        brief: &Brief,
    ) -> Result<(), Cause> {
        let refuse = |violation: Violation| violation.between(Role::Owner, from);
        if !self.channels.is_open(from) {
            self.channels
                .open(now, from, Message::size(Terms::MAX_BYTES));
        }
        self.channels.accept(now, from, frame).map_err(refuse)?;
        while let Some(Message { header, body }) =
            self.channels.next_message(from).map_err(refuse)?
        {
            match (header.subject, from.index()) {
                (Subject::Progress, None) => self.advance(now, header).map_err(refuse)?,
                (Subject::Terms, Some(index))
                    if !self.greeted[index] && body == brief.terms.to_bytes() =>
                {
                    self.greeted[index] = true;
                    // The header holds the party's ticket.
                    (self.channels).send(from, Urgency::Bulk, header, &brief.terms.to_bytes())?;
                }
                _ => return Err(refuse(Violation::OutOfTurn)),
            }
        }
        Ok(())
    }

    pub fn poll(
        &mut self,
        now: Duration,
        brief: &Brief,
        frame: &mut Frame,
    ) -> Result<Option<Output<OwnerEvent>>, Cause> {
        if let Some(event) = self.watch_retune(now, brief)? {
            return Ok(Some(Output::Report(event)));
        }
        while self.work(now, brief)? {}
        let progress = self.retune_progress();
        if let Some(retune) = self.retune.as_mut().filter(|r| r.progress != progress) {
            retune.progress = progress;
            retune.since = now;
        }
        Ok(self.channels.poll_rest(now, frame).map(Output::Send))
    }

    pub fn deadline(&self, brief: &Brief) -> Option<Duration> {
        let retune = self.retune.as_ref().map(|retune| retune.deadline(brief));
        retune.into_iter().chain(self.channels.deadline()).min()
    }

    pub fn retune_progress(&self) -> Option<u64> {
        self.supply.as_ref()?.pending_bytes()
    }

    pub fn progress(&self, brief: &Brief) -> Progress {
        let (step, revision) = self.supply.as_ref().map_or((0, 0), Supply::progress);
        let confirmed = (self.supply.as_ref()).map_or(0, |supply| supply.confirmed(&self.channels));
        Progress {
            session: self.id,
            step,
            revision,
            dealt_ahead: confirmed.saturating_sub(step),
            pending: (revision != brief.revision).then_some(brief.revision),
            lab_heard: self.channels.heard(Role::Client),
        }
    }

    /// Takes the lab's report. It cannot go back, or be ahead of what has been dealt.
    fn advance(&mut self, now: Duration, report: Header) -> Result<(), Violation> {
        let supply = self.supply.as_mut().ok_or(Violation::OutOfTurn)?;
        let dealt = supply.dealt(report.revision).ok_or(Violation::OutOfTurn)?;
        if !(supply.progress().0..=dealt).contains(&report.number) {
            return Err(Violation::OutOfTurn);
        }
        supply.advance(now, &mut self.channels, report.number, report.revision);
        Ok(())
    }

    fn watch_retune(&mut self, now: Duration, brief: &Brief) -> Result<Option<OwnerEvent>, Cause> {
        let (step, revision) = self.supply.as_ref().map_or((0, 0), Supply::progress);
        if revision != self.reported {
            self.reported = revision;
            self.retune = None;
            return Ok(Some(OwnerEvent::Switched { revision, step }));
        }
        match &mut self.retune {
            Some(retune) if retune.deadline(brief) <= now => {
                if retune.has_warned {
                    return Err(Cause::RetuneLate);
                }
                retune.has_warned = true;
                let revision = retune.revision;
                Ok(Some(OwnerEvent::RetuneSlow { revision }))
            }
            _ => Ok(None),
        }
    }

    /// Does one piece of work. Returns whether there was any.
    fn work(&mut self, now: Duration, brief: &Brief) -> Result<bool, Cause> {
        let channels = &mut self.channels;
        if let Some(seeds) = self.seeds.take_if(|_| self.greeted == [true; 2]) {
            let supply = Supply::start(channels, &brief.terms, &brief.tuning.program, seeds)?;
            brief.begin_sharing(channels, self.supply.insert(supply))?;
        }
        let Some(supply) = &mut self.supply else {
            return Ok(false);
        };
        if supply.can_begin(brief.revision) {
            brief.announce(channels)?;
            brief.begin_sharing(channels, supply)?;
            self.retune = Some(Retune {
                revision: brief.revision,
                progress: None,
                since: now,
                has_warned: false,
            });
        }
        // The steps that will soon be needed come first, then new gains, then the rest of the window.
        let (answered, window) = (supply.progress().0, brief.window);
        let ahead = match supply.is_sharing() {
            true => 2 * window.ready_steps,
            false => window.steps,
        };
        let reserve = (window.ready_steps / 2).max(MAX_IN_FLIGHT as u64);
        supply.set_pace(channels, answered + reserve);
        Ok(supply.deal(channels, answered + ahead)? || supply.share_row(channels)?)
    }
}

impl Retune {
    /// When to warn or, after the warning, to give up.
    fn deadline(&self, brief: &Brief) -> Duration {
        let allowed = match self.has_warned {
            false => brief.window.retune_deadline / 2,
            true => brief.window.retune_deadline,
        };
        self.since.saturating_add(allowed)
    }
}
