//! A short name for a public key, which two people can compare over the telephone.

use std::fmt;
use std::str::FromStr;

use openssl::error::ErrorStack;
use openssl::x509::X509Ref;

/// The first 128 bits of the SHA-256 digest of a public key. It prints as eight groups of four
/// hexadecimal digits, and parses with or without the hyphens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(u128);

/// Text that is not a [`Fingerprint`].
#[derive(Debug, thiserror::Error)]
#[error(
    "expected all 32 hexadecimal digits of a fingerprint, as `splitloop keys new` printed them"
)]
pub struct BadFingerprint;

impl Fingerprint {
    /// The fingerprint of the key that a certificate is for.
    pub(super) fn of(certificate: &X509Ref) -> Result<Fingerprint, ErrorStack> {
        let digest = openssl::sha::sha256(&certificate.public_key()?.public_key_to_der()?);
        Ok(Fingerprint(u128::from_be_bytes(std::array::from_fn(
            |index| digest[index],
        ))))
    }

    /// The part that a greeting carries.
    pub(super) fn short(self) -> [u8; 8] {
        ((self.0 >> 64) as u64).to_be_bytes()
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let groups = (0..8)
            .rev()
            .map(|group| format!("{:04x}", (self.0 >> (16 * group)) as u16));
        f.write_str(&Vec::from_iter(groups).join("-"))
    }
}

impl FromStr for Fingerprint {
    type Err = BadFingerprint;

    fn from_str(text: &str) -> Result<Fingerprint, BadFingerprint> {
        let digits = text.replace(['-', ':', ' '], "");
        if digits.len() != 32 || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return Err(BadFingerprint);
        }
        let number = u128::from_str_radix(&digits, 16);
        number.map(Fingerprint).map_err(|_| BadFingerprint)
    }
}
