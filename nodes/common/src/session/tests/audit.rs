//! The invariants: no wrong command, no desynchronised parties, and no mask used twice.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::session::control::DATA;
use crate::session::message::{Message, Subject};
use crate::session::{Channel, ClientEvent, Ending};
use crate::{Format, Frame, Peer, Program};

/// The receipts, which differ between copies of a segment.
const RECEIPTS: usize = 20;
/// A segment's lane and number.
const NAME: usize = 9;

pub struct Audit {
    /// Off when frames are altered on purpose, so that sessions may end over it.
    pub tapping: bool,
    pub checking: bool,
    /// The client's controllers, by revision.
    pub programs: Vec<Program>,
    pub switches: usize,
    format: Format,
    session: u64,
    /// The session's measurements with their labels, and how many have been answered.
    measurements: Vec<(u64, Vec<f64>)>,
    answered: usize,
    /// A float controller's state. It may have started from any revision's x₀.
    states: Vec<Vec<f64>>,
    revision: Option<u32>,
    segments: HashMap<(u64, Peer, Vec<u8>), Vec<u8>>,
    taps: HashMap<u64, Channel>,
    masks: HashSet<Vec<u64>>,
}

impl Audit {
    pub fn new(format: Format) -> Audit {
        Audit {
            tapping: true,
            checking: true,
            programs: Vec::new(),
            switches: 0,
            format,
            session: 0,
            measurements: Vec::new(),
            answered: 0,
            states: Vec::new(),
            revision: None,
            segments: HashMap::new(),
            taps: HashMap::new(),
            masks: HashSet::new(),
        }
    }

    pub fn measured(&mut self, label: u64, values: Vec<f64>) {
        self.measurements.push((label, values));
    }

    pub fn observe(&mut self, event: &ClientEvent) {
        match event {
            ClientEvent::Started { session } => {
                let x0 = |program: &Program| self.floats(program.initial_state());
                self.states = self.programs.iter().map(x0).collect();
                (self.session, self.answered, self.revision) = (*session, 0, None);
                self.measurements.clear();
            }
            ClientEvent::Command {
                session,
                label,
                revision,
                values,
            } if self.checking => {
                assert_eq!(
                    (*session, *label),
                    (self.session, self.measurements[self.answered].0)
                );
                let before = self.revision.replace(*revision).unwrap_or(*revision);
                assert!(before <= *revision);
                self.switches += usize::from(before < *revision);
                self.follow(*revision, values);
                self.answered += 1;
            }
            // Honest parties that were out of step would show as one of these.
            ClientEvent::Ended(ending @ (Ending::Tampering(_) | Ending::Violation { .. })) => {
                assert!(!self.tapping, "{ending}");
            }
            _ => {}
        }
    }

    /// Reads what the client sends. A segment never changes, and each sample has a mask of its own.
    pub fn tap(&mut self, from: Peer, to: Peer, frame: &Frame) {
        if !self.tapping || from != Peer::Client || frame.kind != DATA {
            return;
        }
        if let Some((name, bytes)) = frame.payload[RECEIPTS..].split_at_checked(NAME) {
            let first = self
                .segments
                .entry((frame.session, to, name.into()))
                .or_insert(bytes.into());
            assert_eq!(first, bytes);
        }
        // Party 1 gets y minus the mask under both protocols.
        if to != Peer::Party1 {
            return;
        }
        let listen = || Channel::new(Duration::ZERO, frame.session, usize::MAX);
        let tap = self.taps.entry(frame.session).or_insert_with(listen);
        for bytes in tap.receive(Duration::ZERO, frame).unwrap() {
            let message = Message::parse(bytes).unwrap();
            if message.header.subject == Subject::Sample {
                let (field, step) = (self.format.field(), message.header.number);
                let y = &self.measurements[step as usize].1;
                let (mut encoded, mut mask) = (vec![0; y.len()], field.zeros(y.len()));
                self.format.encode(y, &mut encoded).unwrap();
                field.embed(&encoded, &mut mask);
                field.sub(&mut mask, &message.values(field, step, y.len()).unwrap());
                assert!(
                    mask.chunks(field.width())
                        .all(|mask| self.masks.insert(mask.into()))
                );
            }
        }
    }

    fn follow(&mut self, revision: u32, command: &[f64]) {
        let (program, y) = (
            &self.programs[revision as usize - 1],
            &self.measurements[self.answered].1,
        );
        let step = |state: &Vec<f64>| {
            let row = |row| {
                let gains = self.floats(program.row(row));
                gains
                    .iter()
                    .zip(state.iter().chain(y))
                    .map(|(a, b)| a * b)
                    .sum()
            };
            let mut psi: Vec<f64> = (0..program.dims().rows()).map(row).collect();
            let expected = psi.split_off(state.len());
            expected
                .iter()
                .zip(command)
                .all(|(a, b)| (a - b).abs() < 1e-4)
                .then_some(psi)
        };
        self.states = self.states.iter().filter_map(step).collect();
        assert!(!self.states.is_empty(), "a wrong command");
    }

    fn floats(&self, encoded: &[i128]) -> Vec<f64> {
        encoded
            .iter()
            .map(|&value| self.format.decode(value))
            .collect()
    }
}
