//! The invariants: no wrong command, no mask used twice, and no party that computes on a wrong T.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::{BULK, SHARD, flags_of};
use crate::protocol::scheme::Plan;
use crate::rounds::Model;
use crate::session::message::{Header, Message, Subject};
use crate::session::transport::{HEADER, NUMBER};
use crate::session::{Cause, Channel, ClientReport, Party};
use crate::{Frame, Program, Protocol, Role, Secret, Setup};

/// A message as its sender made it, before any meddling.
pub struct Tapped {
    pub session: u64,
    pub from: Role,
    pub to: Role,
    pub header: Header,
    pub body: Vec<u8>,
}

/// A session, a sender and an addressee.
type Stream = (u64, Role, Role);

pub struct Audit {
    /// The node whose frames are altered, if any. Sessions may then end over it.
    pub cheat: Option<Role>,
    /// Off when the lab or the owner is the cheat, or nothing is checked: anything may follow.
    pub checking: bool,
    /// Whether the messages are read and checked too, and not only the commands.
    pub reads_messages: bool,
    /// The controllers that the client may run, by revision.
    pub programs: HashMap<u32, Program>,
    pub switches: usize,
    pub messages: Vec<Tapped>,
    setup: Setup,
    /// The openings of a step, and whether they are just the one of a linear controller's state.
    rounds: usize,
    has_one_round: bool,
    session: u64,
    /// The session's measurements with their labels and revisions, and how many are answered.
    measurements: Vec<(u64, u32, Vec<f64>)>,
    answered: usize,
    /// The controller in floating point.
    model: Option<Model>,
    taps: HashMap<Stream, Channel>,
    segments: HashMap<(Stream, Vec<u8>), Vec<u8>>,
    /// What must never recur: a step's messages, a mask, a pad or a seed.
    sent: HashMap<(Stream, u8, u64, u32), usize>,
    secrets: HashSet<Vec<u8>>,
    /// By session and step: the first party's opening, and then the T_x that must follow.
    openings: HashMap<(u64, u64), Secret>,
    masked_states: HashMap<(u64, u64), Secret>,
}

impl Audit {
    pub fn new(plan: &Plan) -> Audit {
        let (setup, openings) = (plan.setup().clone(), &plan.sizes().openings);
        Audit {
            cheat: None,
            checking: true,
            reads_messages: true,
            programs: HashMap::new(),
            switches: 0,
            messages: Vec::new(),
            rounds: openings.len(),
            has_one_round: openings.len() == 1
                && setup.dims.states > 0
                && setup.protocol == Protocol::Pipelined,
            setup,
            session: 0,
            measurements: Vec::new(),
            answered: 0,
            model: None,
            taps: HashMap::new(),
            segments: HashMap::new(),
            sent: HashMap::new(),
            secrets: HashSet::new(),
            openings: HashMap::new(),
            masked_states: HashMap::new(),
        }
    }

    pub fn measured(&mut self, label: u64, revision: u32, values: Vec<f64>) {
        if let Some(&(_, before, _)) = self.measurements.last() {
            assert!(before <= revision);
            self.switches += usize::from(before < revision);
        }
        self.measurements.push((label, revision, values));
    }

    pub fn observe(&mut self, event: &ClientReport) {
        match event {
            ClientReport::Started { session } => {
                self.session = *session;
                self.answered = 0;
                self.measurements.clear();
            }
            ClientReport::Command {
                session,
                label,
                revision,
                values,
            } if self.checking => {
                let step = &self.measurements[self.answered];
                assert_eq!(
                    (*session, *label, *revision),
                    (self.session, step.0, step.1)
                );
                self.follow(values);
                self.answered += 1;
            }
            // Honest nodes that were out of step would show as one of these.
            ClientReport::Ended(cause)
                if cause.is_tampering() || matches!(cause, Cause::Violation { .. }) =>
            {
                assert!(self.cheat.is_some(), "{cause}");
            }
            _ => {}
        }
    }

    /// An honest party's T_x is what the two true openings of the step before give. With more
    /// rounds, it is what the other party has.
    pub fn inspect(&mut self, role: Role, party: &Party) {
        if let Some((session, step @ 1.., state @ [_, ..])) = party.masked_state()
            && self.checking
            && self.reads_messages
            && (self.cheat != Some(role) || !self.has_one_round)
        {
            if !self.has_one_round {
                let first = self.masked_states.entry((session, step));
                first.or_insert_with(|| Secret::join(&[state]));
            }
            let expected = self.masked_states.get(&(session, step));
            assert_eq!(expected.map(|s| &**s), Some(state), "{role} has a wrong T");
        }
    }

    /// Reads what a node sends.
    pub fn tap(&mut self, from: Role, to: Role, frame: &Frame) {
        let Some(flags) = flags_of(frame).filter(|_| self.reads_messages) else {
            return;
        };
        let stream = (frame.session, from, to);
        // A lane, a number and perhaps a shard's header name the bytes.
        let shard_header = if flags & SHARD == 0 { 0 } else { 4 };
        let (header, bytes) = frame.payload.split_at(HEADER + shard_header);
        let name = [&[flags & BULK], &header[HEADER - NUMBER..]].concat();
        if let Some(before) = self.segments.insert((stream, name), bytes.into()) {
            return assert_eq!(before, bytes, "a repeat differs");
        }
        let listen = || Channel::new(Duration::ZERO, frame.session, usize::MAX);
        let tap = self.taps.entry(stream).or_insert_with(listen);
        for bytes in tap.receive(Duration::ZERO, frame).unwrap() {
            let Message { header, body } = Message::parse(&bytes).unwrap();
            let message = Tapped {
                session: frame.session,
                from,
                to,
                header,
                body: body.into(),
            };
            if self.checking {
                self.check(&message);
            }
            self.messages.push(message);
        }
    }

    pub fn elements(&self, message: &Tapped) -> Secret {
        let field = self.setup.format.field();
        let count = message.body.len() / field.element_bytes();
        field.parse(&message.body, count).unwrap()
    }

    fn check(&mut self, message: &Tapped) {
        let header = message.header;
        // A step may be dealt under two revisions, but is sampled and evaluated under one.
        let revision = match header.subject {
            Subject::Sample | Subject::Reply | Subject::Opening | Subject::Gates => 0,
            _ => header.revision,
        };
        let stream = (message.session, message.from, message.to);
        let key = (stream, header.subject as u8, header.number, revision);
        let count = self.sent.entry(key).or_default();
        *count += 1;
        let is_a_round = header.subject == Subject::Opening && *count <= self.rounds;
        assert!(*count == 1 || is_a_round, "{header:?} was sent twice");
        if message.to == Role::Owner {
            assert!(header.subject == Subject::Terms || message.body.is_empty());
        }
        match header.subject {
            Subject::Seed | Subject::Start
                if message.to != Role::Party1 && !message.body.is_empty() =>
            {
                assert!(self.secrets.insert(message.body.clone()));
            }
            // Party 1 gets y minus the mask under both protocols.
            Subject::Sample if message.to == Role::Party1 => self.check_mask(message),
            Subject::Opening if self.has_one_round => self.note_opening(message),
            _ => {}
        }
    }

    fn check_mask(&mut self, sample: &Tapped) {
        let (format, y) = (
            &self.setup.format,
            &self.measurements[sample.header.number as usize].2,
        );
        let (mut encoded, mut masks) = (vec![0; y.len()], format.field().zeros(y.len()));
        format.encode(y, &mut encoded).unwrap();
        format.field().embed(&encoded, &mut masks);
        format.field().sub(&mut masks, &self.elements(sample));
        self.note_masks(&masks, 0);
    }

    fn note_opening(&mut self, opening: &Tapped) {
        let (format, step) = (self.setup.format.clone(), opening.header.number);
        let limbs = self.setup.dims.states * format.field().width();
        let mut sum = Secret::join(&[&self.elements(opening)[..limbs]]);
        let Some(other) = self.openings.remove(&(opening.session, step)) else {
            self.openings.insert((opening.session, step), sum);
            return;
        };
        format.field().add(&mut sum, &other);
        // Above the state's few dozen bits, Y is its pad.
        self.note_masks(&sum, 7);
        format.field().shift_down(&mut sum, format.fraction_bits());
        self.masked_states.insert((opening.session, step + 1), sum);
    }

    /// No element may agree with an earlier one from this byte up.
    fn note_masks(&mut self, masks: &[u64], from_byte: usize) {
        for mask in masks.chunks(self.setup.format.field().width()) {
            let bytes = mask.iter().flat_map(|limb| limb.to_le_bytes());
            let is_new = self.secrets.insert(bytes.skip(from_byte).collect());
            assert!(is_new, "a mask hides two values");
        }
    }

    fn follow(&mut self, command: &[f64]) {
        let (_, revision, y) = &self.measurements[self.answered];
        let program = &self.programs[revision];
        if self.answered == 0 {
            self.model = None;
        }
        let model = self.model.get_or_insert_with(|| Model::new(program));
        model.retune(program);
        let tolerance = if program.is_linear() { 1e-4 } else { 1e-2 };
        let mut pairs = model.step(y).iter().zip(command);
        let is_right = pairs.all(|(a, b)| (a - b).abs() < tolerance);
        assert!(is_right, "a wrong command");
    }
}
