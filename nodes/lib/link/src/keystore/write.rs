//! Writing keystores and bundles.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use openssl::pkey::PKey;
use openssl::x509::X509;
use splitloop_common::Peer;
use zeroize::Zeroizing;

use super::authority::{Authority, new_key};
use super::{DEPLOYMENT_FILE, Enclave, Validity, credentials, policy};
use crate::calendar::DAY;
use crate::{Deployment, utc};

/// The folders that go to the hosts.
const BUNDLES: [&str; 3] = ["lab", "party0", "party1"];
/// The folder that keeps the CA's key, and goes to no party.
const CA_FOLDER: &str = "ca";
const CA_KEY: &str = "private/ca.key.pem";
const CA_CERTIFICATE: &str = "public/ca.cert.pem";
/// The CA outlives the certificates, so that hosts can be renewed one at a time.
const CA_DAYS: i64 = 20 * 365;

/// What to do about keys that are there already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    Refuse,
    /// Keep the CA, and give every enclave a new key, certificate and permissions.
    Renew,
    /// Start again with a new CA.
    Replace,
}

/// Writes one keystore with the CA and every enclave, for a single machine.
pub fn write_keystore(
    folder: &Path,
    deployment: &Deployment,
    validity: Validity,
    existing: Existing,
) -> anyhow::Result<()> {
    let issuer = Issuer::new(folder, folder, deployment, validity, existing)?;
    issuer.write_authority(folder)?;
    issuer.write_enclaves(folder, &Enclave::ALL)
}

/// Writes the CA's folder and the bundles `lab`, `party0` and `party1` into `folder`.
pub fn write_bundles(
    folder: &Path,
    deployment: &Deployment,
    validity: Validity,
    existing: Existing,
) -> anyhow::Result<()> {
    let home = folder.join(CA_FOLDER);
    let issuer = Issuer::new(folder, &home, deployment, validity, existing)?;
    issuer.write_authority(&home)?;
    let enclaves = [&Enclave::ALL[..3], &Enclave::ALL[3..4], &Enclave::ALL[4..]];
    let peers = [Peer::Client, Peer::Party0, Peer::Party1];
    for ((name, enclaves), peer) in BUNDLES.iter().zip(enclaves).zip(peers) {
        let bundle = folder.join(name);
        issuer.write_enclaves(&bundle, enclaves)?;
        let environment = format!("ROS_DOMAIN_ID={}\n", deployment.ros_domain(peer));
        put(&bundle.join("ros.env"), environment.as_bytes())?;
    }
    Ok(())
}

struct Issuer<'a> {
    authority: Authority,
    deployment: &'a Deployment,
    validity: Validity,
}

impl<'a> Issuer<'a> {
    /// Makes every check before anything is written. `home` is where the CA is kept.
    fn new(
        folder: &Path,
        home: &Path,
        deployment: &'a Deployment,
        validity: Validity,
        existing: Existing,
    ) -> anyhow::Result<Issuer<'a>> {
        deployment.check_domains()?;
        let mut ours = ["enclaves", "private", "public", CA_FOLDER]
            .iter()
            .chain(&BUNDLES);
        let found = ours.find(|name| folder.join(name).symlink_metadata().is_ok());
        let copy = folder.join(DEPLOYMENT_FILE);
        let authority = match (existing, found) {
            (Existing::Renew, _) => read_authority(home)?,
            (Existing::Refuse, Some(name)) => bail!(
                "{} exists already: --renew keeps its CA and issues new certificates, --force replaces everything",
                folder.join(name).display()
            ),
            (Existing::Refuse, None) if home == folder && copy.exists() => {
                bail!(
                    "{} would be overwritten: choose another folder",
                    copy.display()
                )
            }
            _ => Authority::new(Validity {
                from: validity.from,
                until: validity.until + CA_DAYS * DAY,
            })?,
        };
        let limit = credentials::validity(&authority.certificate)?.until;
        ensure!(
            validity.until <= limit,
            "the CA is valid only until {}: ask for fewer days, or make a new one with --force",
            utc(limit)
        );
        Ok(Issuer {
            authority,
            deployment,
            validity,
        })
    }

    fn write_authority(&self, folder: &Path) -> anyhow::Result<()> {
        let key = Zeroizing::new(self.authority.key.private_key_to_pem_pkcs8()?);
        for role in ["ca", "identity_ca", "permissions_ca"] {
            put(&folder.join(format!("private/{role}.key.pem")), &key)?;
        }
        self.write_public(folder)
    }

    fn write_public(&self, folder: &Path) -> anyhow::Result<()> {
        let certificate = self.authority.certificate.to_pem()?;
        for role in ["ca", "identity_ca", "permissions_ca"] {
            put(
                &folder.join(format!("public/{role}.cert.pem")),
                &certificate,
            )?;
        }
        let deployment = self.deployment.to_yaml();
        put(&folder.join(DEPLOYMENT_FILE), deployment.as_bytes())
    }

    fn write_enclaves(&self, folder: &Path, enclaves: &[Enclave]) -> anyhow::Result<()> {
        self.write_public(folder)?;
        let folder = folder.join("enclaves");
        let authority = self.authority.certificate.to_pem()?;
        let governance = policy::governance(self.deployment);
        put(&folder.join("governance.xml"), governance.as_bytes())?;
        let governance = self.authority.sign(&governance)?;
        put(&folder.join("governance.p7s"), &governance)?;
        for &enclave in enclaves {
            let key = new_key()?;
            let certificate = self
                .authority
                .certify(enclave.name(), &key, self.validity)?;
            let permissions = policy::permissions(enclave, self.deployment, self.validity);
            let files: [(&str, &[u8]); 7] = [
                ("key.pem", &Zeroizing::new(key.private_key_to_pem_pkcs8()?)),
                ("cert.pem", &certificate.to_pem()?),
                ("identity_ca.cert.pem", &authority),
                ("permissions_ca.cert.pem", &authority),
                ("governance.p7s", &governance),
                ("permissions.xml", permissions.as_bytes()),
                ("permissions.p7s", &self.authority.sign(&permissions)?),
            ];
            for (name, bytes) in files {
                put(&folder.join(enclave.name()).join(name), bytes)?;
            }
        }
        Ok(())
    }
}

fn read_authority(home: &Path) -> anyhow::Result<Authority> {
    let read = |name| {
        let path = home.join(name);
        let bytes = fs::read(&path).map(Zeroizing::new);
        bytes.with_context(|| format!("renewing needs the CA's {}", path.display()))
    };
    let damaged = |name| anyhow!("{} is damaged", home.join(name).display());
    let key =
        PKey::private_key_from_pem_passphrase(&read(CA_KEY)?, b"").map_err(|_| damaged(CA_KEY))?;
    let certificate =
        X509::from_pem(&read(CA_CERTIFICATE)?).map_err(|_| damaged(CA_CERTIFICATE))?;
    ensure!(
        certificate.public_key()?.public_eq(&key),
        "{}: {CA_KEY} does not belong to {CA_CERTIFICATE}",
        home.display()
    );
    Ok(Authority { key, certificate })
}

/// Replaces a file in one step. A key is never readable by others, not even while it is written.
fn put(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    let is_key = path.to_string_lossy().ends_with("key.pem");
    let draft = path.with_extension("new");
    let write = || {
        let folder = path.parent().unwrap_or(Path::new("."));
        DirBuilder::new()
            .recursive(true)
            .mode(0o755)
            .create(folder)?;
        // Left by a run that was cut short, if it is there at all.
        let _ = fs::remove_file(&draft);
        let mode = if is_key { 0o600 } else { 0o644 };
        let mut options = OpenOptions::new();
        let mut file = options
            .write(true)
            .create_new(true)
            .mode(mode)
            .open(&draft)?;
        file.write_all(bytes)?;
        fs::rename(&draft, path)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
