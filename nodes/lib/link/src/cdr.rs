//! `splitloop_msgs/LinkFrame` in CDR, as ROS 2 serialises it.

use splitloop_common::{Frame, MAX_PAYLOAD};
use zeroize::Zeroizing;

/// Encapsulation 4, version 2, kind 1, padding 5, session 8, step 8, payload length 4.
const HEADER: usize = 32;

/// Why a sample is not a frame.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Malformed,
    Oversized,
}

/// The sample's parts, to be joined by DDS: the payload is not copied on the way.
pub(crate) fn encode(frame: &Frame) -> ([u8; HEADER], &'static [u8]) {
    let padding = frame.payload.len().wrapping_neg() % 4;
    let mut header = [0; HEADER];
    header[..4].copy_from_slice(&[0, 1, 0, padding as u8]);
    header[4..6].copy_from_slice(&frame.version.to_le_bytes());
    header[6] = frame.kind;
    header[12..20].copy_from_slice(&frame.session.to_le_bytes());
    header[20..28].copy_from_slice(&frame.step.to_le_bytes());
    header[28..].copy_from_slice(&(frame.payload.len() as u32).to_le_bytes());
    (header, &[0; 3][..padding])
}

pub(crate) fn decode(sample: &[u8]) -> Result<Frame, Refusal> {
    let (header, rest) = sample.split_at_checked(HEADER).ok_or(Refusal::Malformed)?;
    let join = |value: u64, byte: &u8| value << 8 | u64::from(*byte);
    let little_endian = match header[..2] {
        [0, order @ (0 | 1)] => order == 1,
        _ => return Err(Refusal::Malformed),
    };
    let number = |bytes: &[u8]| match little_endian {
        true => bytes.iter().rev().fold(0, join),
        false => bytes.iter().fold(0, join),
    };
    let length = number(&header[28..]) as usize;
    if length > MAX_PAYLOAD {
        return Err(Refusal::Oversized);
    }
    if !(length..length + 4).contains(&rest.len()) {
        return Err(Refusal::Malformed);
    }
    Ok(Frame {
        version: number(&header[4..6]) as u16,
        kind: header[6],
        session: number(&header[12..20]),
        step: number(&header[20..28]),
        payload: Zeroizing::new(rest[..length].to_vec()),
    })
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;
    use crate::testing::mutate;

    fn sample(frame: &Frame) -> Vec<u8> {
        let (header, padding) = encode(frame);
        [&header, &frame.payload[..], padding].concat()
    }

    #[test]
    fn frames_of_every_length_come_back() {
        for length in (0..9).chain([MAX_PAYLOAD]) {
            let frame = Frame::new(3, u64::MAX - 1, 1 << 40, vec![0xa5; length]);
            assert_eq!(sample(&frame).len() % 4, 0);
            assert_eq!(decode(&sample(&frame)), Ok(frame));
        }
    }

    #[test]
    fn an_oversized_frame_is_refused() {
        let frame = Frame::new(3, 1, 1, vec![0; MAX_PAYLOAD + 1]);
        assert_eq!(decode(&sample(&frame)), Err(Refusal::Oversized));
    }

    #[test]
    fn fuzzed_samples_are_refused_or_within_the_limit() {
        let mut rng = StdRng::seed_from_u64(1);
        let mut accepted = 0;
        for _ in 0..100_000 {
            let frame = Frame::new(1, 2, 3, vec![7; rng.random_range(0..40)]);
            let bytes = mutate(&mut rng, sample(&frame));
            if let Ok(frame) = decode(&bytes) {
                assert!(frame.payload.len() <= bytes.len() - HEADER);
                accepted += 1;
            }
        }
        assert!((1000..99_000).contains(&accepted), "{accepted}");
    }
}
