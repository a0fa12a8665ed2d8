//! The greeting that two ends exchange before DDS starts.
//!
//! DDS Security meets a stranger with silence, so a user could not tell a wrong domain from a
//! firewall. A card says who is there. It is neither secret nor authenticated: it explains failures,
//! and grants nothing. Its layout is the same in every version, and an answer is as long as a call.

use splitloop_common::Peer;

use crate::Fault;
use crate::keystore::Validity;

const MAGIC: [u8; 4] = *b"SPLK";
const PEERS: [Peer; 3] = [Peer::Client, Peer::Party0, Peer::Party1];
const KINDS: [Kind; 3] = [Kind::Call, Kind::Answer, Kind::Probe];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Call = 0,
    Answer = 1,
    /// A call from `splitloop doctor`, which must not show in the party's own health.
    Probe = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Card {
    pub version: u16,
    pub kind: Kind,
    pub from: Peer,
    pub to: Peer,
    pub domain: u8,
    /// The sender's own UDP port. Seen unchanged on loopback, it shows that nothing is in between.
    pub port: u16,
    /// Random, and new each time that the process starts.
    pub instance: u64,
    /// The start of the SHA-256 digest of the CA's public key.
    pub authority: [u8; 8],
    pub validity: Validity,
    /// The sender's wall clock, in seconds since 1970.
    pub clock: i64,
}

impl Card {
    pub fn encode(&self) -> Vec<u8> {
        let code = |peer: Peer| peer.index().map_or(0, |index| index as u8 + 1);
        let kind = self.kind as u8;
        [
            &MAGIC[..],
            &self.version.to_be_bytes(),
            &[kind, code(self.from), code(self.to), self.domain],
            &self.port.to_be_bytes(),
            &self.instance.to_be_bytes(),
            &self.authority,
            &self.validity.from.to_be_bytes(),
            &self.validity.until.to_be_bytes(),
            &self.clock.to_be_bytes(),
        ]
        .concat()
    }

    /// A later version may add fields at the end.
    pub fn decode(datagram: &[u8]) -> Option<Card> {
        let rest = &mut datagram.strip_prefix(&MAGIC)?;
        let version = u16::from_be_bytes(take(rest)?);
        let [kind, from, to, domain] = take(rest)?;
        Some(Card {
            version,
            kind: *KINDS.get(usize::from(kind))?,
            from: *PEERS.get(usize::from(from))?,
            to: *PEERS.get(usize::from(to))?,
            domain,
            port: u16::from_be_bytes(take(rest)?),
            instance: u64::from_be_bytes(take(rest)?),
            authority: take(rest)?,
            validity: Validity {
                from: i64::from_be_bytes(take(rest)?),
                until: i64::from_be_bytes(take(rest)?),
            },
            clock: i64::from_be_bytes(take(rest)?),
        })
    }

    /// Why the holders of this card and of `theirs` cannot form a link, if they cannot.
    pub fn check(&self, theirs: &Card) -> Result<(), Fault> {
        if theirs.version != self.version {
            return Err(Fault::Version(theirs.version));
        }
        for (expected, found) in [(self.to, theirs.from), (theirs.to, self.from)] {
            if expected != found {
                return Err(Fault::WrongIndex { expected, found });
            }
        }
        if theirs.authority != self.authority {
            return Err(Fault::WrongAuthority);
        }
        if theirs.domain != self.domain {
            return Err(Fault::WrongDomain {
                ours: self.domain,
                theirs: theirs.domain,
            });
        }
        // Each end checks both certificates, by its own clock.
        for (holder, judge) in [
            (self, self),
            (theirs, self),
            (self, theirs),
            (theirs, theirs),
        ] {
            holder
                .validity
                .check(holder.from, judge.from, judge.clock)?;
        }
        Ok(())
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::StdRng};

    use super::*;
    use crate::testing::mutate;

    #[test]
    fn fuzzed_cards_are_refused_or_judged() {
        let ours = Card {
            version: 1,
            kind: Kind::Call,
            from: Peer::Client,
            to: Peer::Party1,
            domain: 202,
            port: 4000,
            instance: 5,
            authority: *b"12345678",
            validity: Validity { from: 1, until: 9 },
            clock: 5,
        };
        let theirs = Card {
            from: ours.to,
            to: ours.from,
            ..ours
        };
        assert_eq!(Card::decode(&theirs.encode()), Some(theirs));
        assert_eq!(ours.check(&theirs), Ok(()));
        let mut rng = StdRng::seed_from_u64(2);
        let faults = (0..20_000)
            .filter_map(|_| Card::decode(&mutate(&mut rng, theirs.encode())))
            .filter_map(|card| ours.check(&card).err())
            .filter(|fault| !fault.to_string().is_empty());
        assert!(faults.count() > 1000);
    }
}
