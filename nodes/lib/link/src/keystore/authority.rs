//! Keys, certificates and signatures.

use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::bn::{BigNum, MsbOption};
use openssl::ec::{EcGroup, EcKey};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkcs7::{Pkcs7, Pkcs7Flags};
use openssl::pkey::{HasPublic, PKey, PKeyRef, Private};
use openssl::stack::Stack;
use openssl::x509::extension::{BasicConstraints, KeyUsage};
use openssl::x509::{X509, X509Builder, X509Name, X509Ref};

use super::Validity;
use crate::calendar::DAY;

/// A certificate authority (CA). As in SROS 2, one CA signs both identities and permissions.
pub(crate) struct Authority {
    pub key: PKey<Private>,
    pub certificate: X509,
}

/// P-256, which every DDS Security implementation has.
pub(super) fn new_key() -> Result<PKey<Private>, ErrorStack> {
    let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?;
    PKey::from_ec_key(EcKey::generate(&curve)?)
}

impl Authority {
    /// Gives the key a certificate that it signs itself.
    pub fn new(
        name: &str,
        key: PKey<Private>,
        validity: Validity,
    ) -> Result<Authority, ErrorStack> {
        let name = common_name(name)?;
        let mut builder = begin(&name, &key, validity)?;
        builder.set_issuer_name(&name)?;
        builder.append_extension(BasicConstraints::new().critical().ca().pathlen(0).build()?)?;
        let mut usage = KeyUsage::new();
        usage.critical().key_cert_sign().digital_signature();
        builder.append_extension(usage.crl_sign().build()?)?;
        builder.sign(&key, MessageDigest::sha256())?;
        let certificate = builder.build();
        Ok(Authority { key, certificate })
    }

    pub fn certify(
        &self,
        name: &str,
        key: &PKeyRef<impl HasPublic>,
        validity: Validity,
    ) -> Result<X509, ErrorStack> {
        let mut builder = begin(&common_name(name)?, key, validity)?;
        builder.set_issuer_name(self.certificate.subject_name())?;
        builder.append_extension(BasicConstraints::new().critical().build()?)?;
        builder.sign(&self.key, MessageDigest::sha256())?;
        Ok(builder.build())
    }

    /// The document as signed S/MIME text.
    pub fn sign(&self, document: &str) -> Result<String, ErrorStack> {
        let flags = Pkcs7Flags::TEXT | Pkcs7Flags::DETACHED | Pkcs7Flags::NOSMIMECAP;
        let (text, chain) = (document.as_bytes(), Stack::new()?);
        let signature = Pkcs7::sign(&self.certificate, &self.key, &chain, text, flags)?;
        signature.to_smime(text, flags).map(ascii)
    }
}

/// PEM or S/MIME, as OpenSSL has written it.
pub(super) fn ascii(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap_or_default()
}

pub(super) fn validity(certificate: &X509Ref) -> Result<Validity, ErrorStack> {
    let seconds = |time: &Asn1TimeRef| -> Result<i64, ErrorStack> {
        let since = Asn1Time::from_unix(0)?.diff(time)?;
        Ok(i64::from(since.days) * DAY + i64::from(since.secs))
    };
    Ok(Validity {
        from: seconds(certificate.not_before())?,
        until: seconds(certificate.not_after())?,
    })
}

fn common_name(name: &str) -> Result<X509Name, ErrorStack> {
    let mut builder = X509Name::builder()?;
    builder.append_entry_by_nid(Nid::COMMONNAME, name)?;
    Ok(builder.build())
}

fn begin(
    subject: &X509Name,
    key: &PKeyRef<impl HasPublic>,
    validity: Validity,
) -> Result<X509Builder, ErrorStack> {
    let mut serial = BigNum::new()?;
    serial.rand(127, MsbOption::ONE, false)?;
    let mut builder = X509::builder()?;
    // Versions count from zero: this is X.509 v3.
    builder.set_version(2)?;
    builder.set_serial_number(&*serial.to_asn1_integer()?)?;
    builder.set_subject_name(subject)?;
    builder.set_pubkey(key)?;
    builder.set_not_before(&*Asn1Time::from_unix(validity.from)?)?;
    builder.set_not_after(&*Asn1Time::from_unix(validity.until)?)?;
    Ok(builder)
}
