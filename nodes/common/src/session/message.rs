//! The messages that a [`Channel`](super::Channel) carries: a header, then a body.

use super::Violation;
use crate::protocol::Seed;
use crate::random::Key;
use crate::{Field, Setup};

/// The subject, the number and the revision.
const HEADER: usize = 1 + 8 + 4;

/// What a message is about. Its position here is its code on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subject {
    /// The session's [`Terms`](super::control::Terms), as the sender knows them. Between a party
    /// and the owner, `number` is the ticket that the party joined with.
    Terms,
    /// Dealer to party 0, or owner to lab: its seed.
    Seed,
    /// Dealer to a party without a seed: its part of x₀.
    State,
    /// Dealer to party: this revision is next. It is ready with `number` steps dealt ahead.
    Begin,
    /// Dealer to a party without a seed: row `number` of its share of this revision.
    Row,
    /// Party to lab: it can switch to this revision.
    Ready,
    /// Dealer to a party without a seed: the randomness for step `number` under this revision.
    Deal,
    /// Lab to party: the hidden measurement of step `number`. The revision is the *next* step's.
    Sample,
    /// Party to party.
    Opening,
    /// Party to lab: its share of the command of step `number`.
    Reply,
    /// Owner to lab: this revision is next, and what the lab should know about it.
    Announcement,
    /// Lab to owner: it has the commands of `number` steps, the last under this revision.
    Progress,
    /// Party 1 to a thin lab, with its reply: how many deals it holds for steps after `number`.
    Stock,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub subject: Subject,
    pub number: u64,
    pub revision: u32,
}

/// What follows the header of a message that is to be sent.
#[derive(Clone, Copy)]
pub(super) enum Body<'a> {
    Elements(&'a Field, &'a [u64]),
    Bytes(&'a [u8]),
}

/// A message that has arrived.
pub(super) struct Message<'a> {
    pub header: Header,
    pub body: &'a [u8],
}

impl Subject {
    const ALL: [Subject; 13] = [
        Subject::Terms,
        Subject::Seed,
        Subject::State,
        Subject::Begin,
        Subject::Row,
        Subject::Ready,
        Subject::Deal,
        Subject::Sample,
        Subject::Opening,
        Subject::Reply,
        Subject::Announcement,
        Subject::Progress,
        Subject::Stock,
    ];

    pub fn header(self, number: u64, revision: u32) -> Header {
        Header {
            subject: self,
            number,
            revision,
        }
    }
}

impl Header {
    /// Writes the message into exactly [`Message::size`] bytes.
    pub fn write(self, body: Body, out: &mut [u8]) {
        out[0] = self.subject as u8;
        out[1..9].copy_from_slice(&self.number.to_le_bytes());
        out[9..HEADER].copy_from_slice(&self.revision.to_le_bytes());
        match body {
            Body::Elements(field, values) => field.to_bytes(values, &mut out[HEADER..]),
            Body::Bytes(bytes) => out[HEADER..].copy_from_slice(bytes),
        }
    }
}

impl Body<'_> {
    pub const EMPTY: Body<'static> = Body::Bytes(&[]);

    /// In bytes.
    pub fn length(self) -> usize {
        match self {
            Body::Elements(field, values) => values.len() / field.width() * field.element_bytes(),
            Body::Bytes(bytes) => bytes.len(),
        }
    }
}

impl Message<'_> {
    /// The size of a message whose body has this many bytes.
    pub const fn size(body: usize) -> usize {
        HEADER + body
    }

    /// The size of a message with this many elements.
    pub fn size_of_elements(setup: &Setup, elements: usize) -> usize {
        Message::size(elements * setup.format.field().element_bytes())
    }

    pub fn parse(bytes: &[u8]) -> Result<Message<'_>, Violation> {
        let mut reader = Reader(bytes);
        let subject = Subject::ALL.get(usize::from(reader.u8()?));
        let subject = subject.ok_or(Violation::Malformed)?;
        Ok(Message {
            header: subject.header(reader.u64()?, reader.u32()?),
            body: reader.0,
        })
    }

    /// Reads the body, which must be exactly as many elements as `out` holds, each under q.
    pub fn read(&self, field: &Field, out: &mut [u64]) -> Result<(), Violation> {
        match field.parse_into(self.body, out) {
            true => Ok(()),
            false => Err(Violation::Malformed),
        }
    }

    pub fn seed(&self) -> Result<Seed, Violation> {
        let mut key = Key::default();
        if self.body.len() != key.len() {
            return Err(Violation::Malformed);
        }
        key.copy_from_slice(self.body);
        Ok(Seed::new(key))
    }
}

/// Little-endian fields from the front of a slice.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl Reader<'_> {
    pub fn u8(&mut self) -> Result<u8, Violation> {
        self.bytes().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> Result<u16, Violation> {
        self.bytes().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, Violation> {
        self.bytes().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, Violation> {
        self.bytes().map(u64::from_le_bytes)
    }

    fn bytes<const N: usize>(&mut self) -> Result<[u8; N], Violation> {
        let (first, rest) = self.0.split_first_chunk().ok_or(Violation::Malformed)?;
        self.0 = rest;
        Ok(*first)
    }
}
