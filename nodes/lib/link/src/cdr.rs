//! `splitloop_msgs/LinkFrame` in CDR, as ROS 2 serialises it.

use splitloop_common::{Frame, MAX_PAYLOAD};

/// Encapsulation 4, version 2, kind 1, padding 5, session 8, step 8, payload length 4.
const HEADER: usize = 32;

/// Why a sample is not a frame.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum BadSample {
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

/// Reads a sample into `frame`. If that is a [`Frame::buffer`], nothing is allocated.
pub(crate) fn decode(sample: &[u8], frame: &mut Frame) -> Result<(), BadSample> {
    let (header, rest) = sample
        .split_at_checked(HEADER)
        .ok_or(BadSample::Malformed)?;
    let join = |value: u64, byte: &u8| value << 8 | u64::from(*byte);
    let little_endian = match header[..2] {
        [0, order @ (0 | 1)] => order == 1,
        _ => return Err(BadSample::Malformed),
    };
    let number = |bytes: &[u8]| match little_endian {
        true => bytes.iter().rev().fold(0, join),
        false => bytes.iter().fold(0, join),
    };
    let length = number(&header[28..]) as usize;
    if length > MAX_PAYLOAD {
        return Err(BadSample::Oversized);
    }
    if !(length..length + 4).contains(&rest.len()) {
        return Err(BadSample::Malformed);
    }
    frame.version = number(&header[4..6]) as u16;
    frame.kind = header[6];
    frame.session = number(&header[12..20]);
    frame.step = number(&header[20..28]);
    frame.payload.clear();
    frame.payload.extend_from_slice(&rest[..length]);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(sample: &[u8]) -> Result<Frame, BadSample> {
        let mut frame = Frame::buffer();
        super::decode(sample, &mut frame).map(|()| frame)
    }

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
        assert_eq!(decode(&sample(&frame)), Err(BadSample::Oversized));
    }
}
