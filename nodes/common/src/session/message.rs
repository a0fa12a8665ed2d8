//! The messages that a [`Channel`](super::Channel) carries: a header, then elements of Z_q.

use super::Violation;
use crate::{Field, Secret, Setup};

/// The subject, the number and the revision.
const HEADER: usize = 1 + 8 + 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subject {
    /// Client to party: its part of x₀.
    State,
    /// Client to party: row `number` of its share of a revision of the controller.
    Row,
    /// Party to party: the link between them works.
    Greeting,
    /// Party to client: it holds the whole revision, and has been greeted.
    Ready,
    /// Client to party: the randomness for step `number`, which uses this revision.
    Deal,
    /// Client to party: the hidden measurement of step `number`.
    Sample,
    /// Party to party.
    Opening,
    /// Party to client: its share of the command of step `number`.
    Reply,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub subject: Subject,
    pub number: u64,
    pub revision: u32,
}

pub(super) struct Message {
    pub header: Header,
    bytes: Secret<u8>,
}

impl Subject {
    pub fn header(self, number: u64, revision: u32) -> Header {
        Header {
            subject: self,
            number,
            revision,
        }
    }
}

impl Header {
    pub fn with(self, field: &Field, values: &[u64]) -> Secret<u8> {
        let elements = values.len() / field.width();
        let mut bytes = Secret::zeros(HEADER + elements * field.element_bytes());
        bytes[0] = self.subject as u8;
        bytes[1..9].copy_from_slice(&self.number.to_le_bytes());
        bytes[9..HEADER].copy_from_slice(&self.revision.to_le_bytes());
        field.to_bytes(values, &mut bytes[HEADER..]);
        bytes
    }
}

impl Message {
    /// The size of a message with this many elements.
    pub fn size(setup: &Setup, elements: usize) -> usize {
        HEADER + elements * setup.format.field().element_bytes()
    }

    pub fn parse(bytes: Secret<u8>) -> Result<Message, Violation> {
        use Subject::*;
        let mut reader = Reader(&bytes);
        let code = reader.u8()?;
        let subject = [State, Row, Greeting, Ready, Deal, Sample, Opening, Reply]
            .into_iter()
            .find(|&subject| subject as u8 == code)
            .ok_or(Violation::Malformed)?;
        let header = subject.header(reader.u64()?, reader.u32()?);
        Ok(Message { header, bytes })
    }

    /// Its elements, if it has this number and that many of them.
    pub fn values(&self, field: &Field, number: u64, elements: usize) -> Result<Secret, Violation> {
        if self.header.number != number {
            return Err(Violation::OutOfTurn);
        }
        field
            .parse(&self.bytes[HEADER..], elements)
            .ok_or(Violation::Malformed)
    }
}

/// Little-endian fields from the front of a slice.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl Reader<'_> {
    pub fn bytes<const N: usize>(&mut self) -> Result<[u8; N], Violation> {
        let (first, rest) = self.0.split_first_chunk().ok_or(Violation::Malformed)?;
        self.0 = rest;
        Ok(*first)
    }

    pub fn u8(&mut self) -> Result<u8, Violation> {
        self.bytes().map(u8::from_le_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, Violation> {
        self.bytes().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, Violation> {
        self.bytes().map(u64::from_le_bytes)
    }
}
