//! A CA at work: it gives a public key a certificate and permissions.

use std::path::Path;

use openssl::pkey::{HasPublic, PKey, PKeyRef, Private};
use openssl::x509::X509;
use serde::{Deserialize, Serialize};

use super::authority::{self, Authority, ascii, new_key};
use super::files::{self, put, put_key};
use super::policy::{self, Enclave, Signer};
use super::{DEPLOYMENT_FILE, KeyError, Validity};
use crate::Sites;
use crate::calendar::DAY;

const CA_KEY: &str = "private/ca.key.pem";
const CA_CERTIFICATE: &str = "public/ca.cert.pem";
/// SROS 2 looks for the one CA under each of these names.
const CA_NAMES: [&str; 3] = ["ca", "identity_ca", "permissions_ca"];
/// The CA outlives the certificates, so that hosts can be renewed one at a time.
const CA_DAYS: i64 = 20 * 365;

pub(super) struct Issuer<'a> {
    pub authority: Authority,
    signer: Signer,
    sites: &'a Sites,
    validity: Validity,
}

/// The public files of one enclave, which a CA hands to the holder of its key.
#[derive(Serialize, Deserialize)]
pub(super) struct Grant {
    pub certificate: String,
    governance: String,
    permissions: String,
    /// The permissions without their signature, for people to read.
    permissions_xml: String,
}

impl<'a> Issuer<'a> {
    /// Makes every check, so that nothing is written in vain.
    pub fn new(
        authority: Authority,
        signer: Signer,
        sites: &'a Sites,
        validity: Validity,
    ) -> Result<Issuer<'a>, KeyError> {
        sites.check()?;
        let limit = authority::validity(&authority.certificate)?.until;
        if validity.until > limit {
            return Err(KeyError::AuthorityEnds(limit));
        }
        Ok(Issuer {
            authority,
            signer,
            sites,
            validity,
        })
    }

    pub fn grant(
        &self,
        enclave: Enclave,
        key: &PKeyRef<impl HasPublic>,
    ) -> Result<Grant, KeyError> {
        let certificate = self.authority.certify(enclave.name(), key, self.validity)?;
        let permissions_xml = policy::permissions(self.signer, enclave, self.sites, self.validity);
        Ok(Grant {
            certificate: ascii(certificate.to_pem()?),
            governance: self
                .authority
                .sign(&policy::governance(self.signer, self.sites))?,
            permissions: self.authority.sign(&permissions_xml)?,
            permissions_xml,
        })
    }

    /// Writes an enclave for this key.
    pub fn write_enclave(
        &self,
        keystore: &Path,
        enclave: Enclave,
        key: &PKey<Private>,
    ) -> Result<(), KeyError> {
        let grant = self.grant(enclave, key)?;
        grant.install(keystore, enclave, key, &self.authority.certificate)
    }

    /// Writes what a keystore has besides its enclaves, and these enclaves, each with a new key.
    pub fn write_keystore(&self, keystore: &Path, enclaves: &[Enclave]) -> Result<(), KeyError> {
        write_public(keystore, &self.authority.certificate)?;
        put(&keystore.join(DEPLOYMENT_FILE), self.sites.to_yaml())?;
        let governance = policy::governance(self.signer, self.sites);
        put(
            &keystore.join("enclaves/governance.p7s"),
            self.authority.sign(&governance)?,
        )?;
        put(&keystore.join("enclaves/governance.xml"), governance)?;
        for &enclave in enclaves {
            self.write_enclave(keystore, enclave, &new_key()?)?;
        }
        Ok(())
    }
}

impl Grant {
    /// Writes the enclave's folder, as DDS Security reads it.
    pub fn install(
        &self,
        keystore: &Path,
        enclave: Enclave,
        key: &PKey<Private>,
        authority: &X509,
    ) -> Result<(), KeyError> {
        let folder = keystore.join(enclave.folder());
        let authority = ascii(authority.to_pem()?);
        put_key(&folder.join("key.pem"), key)?;
        for (name, text) in [
            ("cert.pem", &self.certificate),
            ("identity_ca.cert.pem", &authority),
            ("permissions_ca.cert.pem", &authority),
            ("governance.p7s", &self.governance),
            ("permissions.xml", &self.permissions_xml),
            ("permissions.p7s", &self.permissions),
        ] {
            put(&folder.join(name), text)?;
        }
        Ok(())
    }
}

/// A CA that outlasts certificates of this validity.
pub(super) fn new_authority(signer: Signer, validity: Validity) -> Result<Authority, KeyError> {
    let name = match signer {
        Signer::Lab => "Splitloop CA",
        Signer::Owner => "Splitloop owner's CA",
    };
    let until = validity.until + CA_DAYS * DAY;
    Ok(Authority::new(
        name,
        new_key()?,
        Validity { until, ..validity },
    )?)
}

/// `home` is the folder that keeps the CA.
pub(super) fn read_authority(home: &Path) -> Result<Authority, KeyError> {
    if !home.join(CA_KEY).exists() {
        return Err(KeyError::NoAuthority(home.join(CA_KEY)));
    }
    let key = files::read_key(&home.join(CA_KEY))?;
    let certificate = files::read_certificate(&home.join(CA_CERTIFICATE))?;
    if !certificate.public_key()?.public_eq(&key) {
        let cause = format!("{CA_KEY} does not belong to {CA_CERTIFICATE}");
        return Err(KeyError::invalid(home, cause));
    }
    Ok(Authority { key, certificate })
}

pub(super) fn write_authority(home: &Path, authority: &Authority) -> Result<(), KeyError> {
    for name in CA_NAMES {
        put_key(
            &home.join(format!("private/{name}.key.pem")),
            &authority.key,
        )?;
    }
    write_public(home, &authority.certificate)
}

pub(super) fn write_public(keystore: &Path, authority: &X509) -> Result<(), KeyError> {
    for name in CA_NAMES {
        put(
            &keystore.join(format!("public/{name}.cert.pem")),
            authority.to_pem()?,
        )?;
    }
    Ok(())
}

/// Writes the file from which a systemd unit takes its ROS domain.
pub(super) fn write_ros_domain(bundle: &Path, domain: u8) -> Result<(), KeyError> {
    put(&bundle.join("ros.env"), format!("ROS_DOMAIN_ID={domain}\n"))
}
