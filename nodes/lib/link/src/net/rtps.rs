//! The little that the relay reads of RTPS (OMG DDSI-RTPS 2.5, section 9.4).

use std::io::IoSlice;

const HEADER: usize = 20;
const DATA: u8 = 0x15;
/// The first submessage of a message that DDS Security has encrypted.
const SRTPS_PREFIX: u8 = 0x33;
pub(crate) const ANNOUNCER: [u8; 4] = [0x00, 0x01, 0x00, 0xc2];
const PID_SENTINEL: usize = 0x01;
/// The default and discovery locators, unicast and multicast.
const PID_LOCATORS: [usize; 4] = [0x31, 0x32, 0x33, 0x48];

pub(super) fn is_rtps(datagram: &[u8]) -> bool {
    datagram.len() > HEADER && datagram.starts_with(b"RTPS")
}

/// Cyclone sends such messages only to a peer that it has authenticated.
pub(super) fn is_encrypted(parts: &[IoSlice]) -> bool {
    parts.iter().flat_map(|part| part.iter()).nth(HEADER) == Some(&SRTPS_PREFIX)
}

/// Turns the addresses in a participant's announcement into padding. Given none, Cyclone answers to
/// where the announcement came from. Announcements are the one message that nothing signs.
pub(crate) fn blank_locators(datagram: &mut [u8]) {
    let mut rest = datagram.get_mut(HEADER..).unwrap_or_default();
    while let Some((&mut [kind, flags, a, b], tail)) = rest.split_first_chunk_mut() {
        let little_endian = flags & 1 != 0;
        // The last submessage may give its length as zero.
        let length = match number([a, b], little_endian) {
            0 if kind == DATA => tail.len(),
            length => length.min(tail.len()),
        };
        let (body, tail) = tail.split_at_mut(length);
        if kind == DATA && body.get(8..12) == Some(&ANNOUNCER) {
            blank_announcement(body, little_endian, flags & 2 != 0);
        }
        rest = tail;
    }
}

fn blank_announcement(body: &mut [u8], little_endian: bool, has_inline_qos: bool) -> Option<()> {
    let start = 4 + number([body[2], body[3]], little_endian);
    let mut rest = body.get_mut(start..)?;
    if has_inline_qos {
        rest = blank_list(rest, little_endian)?;
    }
    let (&mut [_, encoding, _, _], list) = rest.split_first_chunk_mut()?;
    blank_list(list, encoding & 1 != 0).map(drop)
}

/// Returns what follows the parameter list.
fn blank_list(mut list: &mut [u8], little_endian: bool) -> Option<&mut [u8]> {
    loop {
        let (head, tail) = list.split_first_chunk_mut::<4>()?;
        let id = number([head[0], head[1]], little_endian);
        if id == PID_SENTINEL {
            return Some(tail);
        }
        if PID_LOCATORS.contains(&id) {
            head[..2].fill(0);
        }
        list = tail.get_mut(number([head[2], head[3]], little_endian)..)?;
    }
}

fn number(bytes: [u8; 2], little_endian: bool) -> usize {
    usize::from(match little_endian {
        true => u16::from_le_bytes(bytes),
        false => u16::from_be_bytes(bytes),
    })
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub(crate) fn message(writer: [u8; 4], id: u8) -> Vec<u8> {
        let list = [&[0, 3, 0, 0, id, 0, 24, 0][..], &[9; 24], &[1, 0, 0, 0]].concat();
        let body = [&[0, 0, 16, 0][..], &[0; 4], &writer, &[0; 8], &list].concat();
        let timestamp = [0x09, 1, 8, 0, 1, 2, 3, 4, 5, 6, 7, 8];
        let data = [DATA, 5, body.len() as u8, 0];
        [b"RTPS", &[2; 16][..], &timestamp, &data, &body].concat()
    }

    fn blanked(mut datagram: Vec<u8>) -> Vec<u8> {
        blank_locators(&mut datagram);
        datagram
    }

    #[test]
    fn only_an_announcement_s_locators_change() {
        assert_eq!(blanked(message(ANNOUNCER, 0x32)), message(ANNOUNCER, 0));
        for other in [message(ANNOUNCER, 0x50), message([0, 0, 1, 3], 0x32)] {
            assert_eq!(blanked(other.clone()), other);
        }
    }
}
