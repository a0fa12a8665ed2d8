//! The frames that start and end a session. None holds a secret.
//!
//! A party joins a session only if the offer quotes its current ticket, and then draws a new one.
//! A delayed or repeated offer therefore never displaces the session that is running.

use num_bigint::BigUint;

use super::Violation;
use super::message::Reader;
use crate::{Dims, Format, Modulus, Protocol, Setup};

/// A [`Channel`](super::Channel)'s. The first from a party accepts the offer.
pub(super) const DATA: u8 = 0;
/// Client to party: a ticket (0 to ask for one), the party's index, and the set-up.
pub(super) const OFFER: u8 = 1;
/// Party to client: the ticket to quote.
pub(super) const TICKET: u8 = 2;
/// Party to client: it is not in this session, and why.
pub(super) const ABORT: u8 = 3;

pub(super) fn offer(ticket: u64, index: usize, setup: &Setup) -> Vec<u8> {
    let (format, dims) = (&setup.format, setup.dims);
    let mut bytes = ticket.to_le_bytes().to_vec();
    bytes.extend([index as u8, setup.protocol as u8, setup.tamper_check.into()]);
    let sizes = [dims.states, dims.measurements, dims.commands].map(|size| size as u32);
    let bits = [
        format.total_bits(),
        format.fraction_bits(),
        format.security_bits(),
    ];
    bytes.extend(sizes.into_iter().chain(bits).flat_map(u32::to_le_bytes));
    bytes.extend(format.modulus().value().to_bytes_le());
    bytes
}

/// Reads what follows an offer's ticket.
pub(super) fn parse_offer(mut reader: Reader, index: usize) -> Result<Setup, Violation> {
    if usize::from(reader.u8()?) != index {
        return Err(Violation::OutOfTurn);
    }
    let protocol = *Protocol::ALL
        .get(usize::from(reader.u8()?))
        .ok_or(Violation::Malformed)?;
    let tamper_check = reader.u8()? != 0;
    let dims = Dims {
        states: reader.u32()? as usize,
        measurements: reader.u32()? as usize,
        commands: reader.u32()? as usize,
    };
    if !dims.is_valid() {
        return Err(Violation::Oversized);
    }
    let (k, l, lambda) = (reader.u32()?, reader.u32()?, reader.u32()?);
    let format = Modulus::new(BigUint::from_bytes_le(reader.0))
        .and_then(|modulus| Format::new(k, l, lambda, modulus))
        .map_err(|_| Violation::Malformed)?;
    Ok(Setup::new(format, dims, protocol, tamper_check))
}
