//! The arithmetic of a control step under each protocol, apart from how messages travel.
//!
//! The client's side is a [`Dealer`] and a party's an [`Evaluator`]. They exchange vectors whose
//! lengths the [`Setup`] fixes.

mod dealer;
mod paper;
mod pipelined;
mod tags;

use std::fmt;
use std::str::FromStr;

use crate::{Dims, Format, Program};
#[cfg(test)]
pub(crate) use dealer::Source;
pub(crate) use dealer::{Dealer, Mask, Sources};
pub use tags::Tampering;

/// How the parties compute a step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    /// One round trip a command, and traffic in proportion to the vectors.
    #[default]
    Pipelined,
    /// The paper's Protocol 3: three hops a command, and traffic in proportion to the matrix.
    Paper,
}

/// All that a party is told about the controller.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    pub format: Format,
    pub dims: Dims,
    pub protocol: Protocol,
    /// Only the pipelined protocol has one.
    pub tamper_check: bool,
}

/// The lengths of the vectors that are exchanged, in elements of Z_q.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lengths {
    /// One row of the controller's share.
    pub row: usize,
    pub deal: usize,
    pub sample: usize,
    pub reply: usize,
    /// The longest that goes from party to party.
    pub opening: usize,
}

/// What a party does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    TakeDeal,
    TakeSample,
    /// From the other party, with this many elements.
    TakeOpening(usize),
    GiveReply,
    GiveOpening,
}

/// A party's side. Its turns repeat, one round to a step, starting with [`Turn::TakeDeal`].
pub(crate) trait Evaluator: Send {
    /// Stores one row of the next controller's share. Row 0 discards any earlier, unused one.
    fn stage_row(&mut self, row: usize, values: &[u64]);
    /// Puts the staged controller to use. Only between steps.
    fn switch(&mut self);
    fn turn(&self) -> Turn;
    fn take(&mut self, values: &[u64]);
    fn give(&mut self) -> &[u64];
    /// Its own share of the opening that it is about to take, if that is not what it last gave.
    #[cfg(test)]
    fn unsent_opening(&self) -> Option<&[u64]> {
        None
    }
}

/// The bytes of shares that one step sends over all three links, without headers and repeats.
pub fn bytes_per_step(
    format: &Format,
    dims: Dims,
    protocol: Protocol,
    tamper_check: bool,
) -> usize {
    let setup = Setup::new(format.clone(), dims, protocol, tamper_check);
    let lengths = setup.lengths();
    let each_party = lengths.deal + lengths.sample + lengths.reply + lengths.opening;
    let truncation = match protocol {
        Protocol::Pipelined => 0,
        Protocol::Paper => dims.states,
    };
    (2 * each_party + truncation) * format.field().element_bytes()
}

impl Protocol {
    pub const ALL: [Protocol; 2] = [Protocol::Pipelined, Protocol::Paper];
    /// The names of [`Protocol::ALL`].
    pub const NAMES: [&str; 2] = ["pipelined", "paper"];

    pub fn name(self) -> &'static str {
        Protocol::NAMES[self as usize]
    }
}

impl FromStr for Protocol {
    type Err = String;

    fn from_str(name: &str) -> Result<Protocol, String> {
        let found = Protocol::ALL.into_iter().find(|p| p.name() == name);
        found.ok_or_else(|| format!("'{name}' is not one of {}", Protocol::NAMES.join(", ")))
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Setup {
    pub(crate) fn new(format: Format, dims: Dims, protocol: Protocol, tamper_check: bool) -> Setup {
        Setup {
            format,
            dims,
            protocol,
            tamper_check: tamper_check && protocol == Protocol::Pipelined,
        }
    }

    pub(crate) fn of(program: &Program, protocol: Protocol, tamper_check: bool) -> Setup {
        Setup::new(
            program.format().clone(),
            program.dims(),
            protocol,
            tamper_check,
        )
    }

    pub(crate) fn lengths(&self) -> Lengths {
        let (rows, columns, n) = (self.dims.rows(), self.dims.columns(), self.dims.states);
        let tags = usize::from(self.tamper_check);
        let (deal, opening) = match self.protocol {
            Protocol::Pipelined => (rows * (1 + tags), n),
            // U, V, W, R and R′; S and T.
            Protocol::Paper => ((rows + 1) * columns + rows + 2 * n, (rows + 1) * columns),
        };
        Lengths {
            row: columns * (1 + tags),
            deal,
            sample: self.dims.measurements,
            reply: self.dims.commands + tags * (self.dims.commands + 2 * n),
            opening,
        }
    }

    /// Party `index`'s side, from its part of [`Dealer::new`]'s initial state.
    pub(crate) fn evaluator(&self, index: usize, state: &[u64]) -> Box<dyn Evaluator> {
        match self.protocol {
            Protocol::Pipelined => Box::new(pipelined::Party::new(self.clone(), state)),
            Protocol::Paper => Box::new(paper::Party::new(self.clone(), index, state)),
        }
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let check = if self.tamper_check { "with" } else { "without" };
        let (protocol, dims, format) = (self.protocol, self.dims, &self.format);
        write!(
            f,
            "{protocol} protocol {check} tamper check; {dims}; {format}"
        )
    }
}
