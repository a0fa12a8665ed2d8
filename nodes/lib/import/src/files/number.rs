//! Numbers as people type them, and as binary formats store them.

use crate::Complex;

/// Takes a typographic minus, and NaN and infinity, which the caller refuses with their place.
pub(crate) fn parse(text: &str) -> Option<f64> {
    let text = text.trim();
    text.parse()
        .ok()
        .or_else(|| text.replace(['−', '–'], "-").parse().ok())
}

/// For a field that is known to hold one number, in which a comma can only be the decimal mark.
pub(crate) fn parse_with_comma(text: &str) -> Option<f64> {
    parse(text).or_else(|| parse(&text.replacen(',', ".", 1)))
}

/// Also takes `-1+2i` and `2j`, as MATLAB and Python write them.
pub(crate) fn parse_complex(text: &str) -> Option<Complex> {
    if let Some(real) = parse_with_comma(text) {
        return Some(real.into());
    }
    let text = text
        .trim()
        .trim_matches(['(', ')'])
        .strip_suffix(['i', 'j'])?;
    let starts_part =
        |&(index, _): &(usize, &str)| index > 0 && !text[..index].ends_with(['e', 'E']);
    match text.rmatch_indices(['+', '-']).find(starts_part) {
        Some((index, _)) => Some(Complex::new(parse(&text[..index])?, parse(&text[index..])?)),
        None => Some(Complex::new(0.0, parse(text)?)),
    }
}

/// Whether the mark in `1,250` could as well separate thousands.
pub(crate) fn may_be_thousands(text: &str, mark: char) -> bool {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.trim().trim_start_matches(['-', '+', '−']);
    unsigned.split_once(mark).is_some_and(|(whole, rest)| {
        (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && rest.len() == 3
            && digits(whole)
            && digits(rest)
    })
}

/// The start of a text, fit to print.
pub(crate) fn excerpt(text: &str) -> String {
    printable(&text.trim().chars().take(40).collect::<String>())
}

/// A name in full, without the characters that would drive a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.trim().replace(char::is_control, " ")
}

/// An excerpt of what may hold a gain, with `#` for each digit.
pub(crate) fn without_digits(text: &str) -> String {
    excerpt(text).replace(|c: char| c.is_ascii_digit(), "#")
}

/// A binary number's type, with its width in bytes.
#[derive(Clone, Copy)]
pub(super) enum Stored {
    Signed(usize),
    Unsigned(usize),
    Single,
    Double,
}

impl Stored {
    pub fn width(self) -> usize {
        match self {
            Stored::Signed(width) | Stored::Unsigned(width) => width,
            Stored::Single => 4,
            Stored::Double => 8,
        }
    }

    pub fn decode(self, bytes: &[u8], big_endian: bool) -> impl ExactSizeIterator<Item = f64> {
        bytes.chunks_exact(self.width()).map(move |chunk| {
            let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
            let bits = if big_endian {
                chunk.iter().fold(0, push)
            } else {
                chunk.iter().rfold(0, push)
            };
            match self {
                Stored::Signed(width) => {
                    ((bits << (64 - 8 * width)) as i64 >> (64 - 8 * width)) as f64
                }
                Stored::Unsigned(_) => bits as f64,
                Stored::Single => f32::from_bits(bits as u32).into(),
                Stored::Double => f64::from_bits(bits),
            }
        })
    }
}
