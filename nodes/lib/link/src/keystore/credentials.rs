//! One node's files from a keystore, read and checked before DDS sees them.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::pkcs7::{Pkcs7, Pkcs7Flags};
use openssl::pkey::PKey;
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::{X509, X509Ref};
use splitloop_common::Peer;
use splitloop_params::text;
use zeroize::Zeroizing;

use super::{Validity, nodes, policy};
use crate::Deployment;
use crate::calendar::{DAY, expires_soon, now, utc};

const MAX_FILE_BYTES: u64 = 256 << 10;

/// What a node needs to join its links.
pub struct Credentials {
    pub validity: Validity,
    /// Tells one CA from another.
    pub(crate) authority: [u8; 8],
    /// DDS Security's properties. One of them is the private key.
    pub(crate) properties: Vec<(&'static str, Zeroizing<String>)>,
    holder: Peer,
    grants: String,
    key_is_exposed: bool,
}

impl Credentials {
    /// Reads `me`'s enclave, and checks that its files belong together and are valid now.
    pub fn load(keystore: &Path, me: Peer) -> anyhow::Result<Credentials> {
        let folder = keystore.join("enclaves").join(me.name());
        if !folder.exists() {
            let held: Vec<_> = nodes(keystore).into_iter().map(Peer::name).collect();
            bail!(
                "{} has no key for {me}, only for [{}]: is it another host's bundle, or is the index wrong?",
                keystore.display(),
                held.join(", ")
            );
        }
        Credentials::read(&folder, me).with_context(|| folder.display().to_string())
    }

    /// Whether the permissions admit this node to its links as the deployment numbers them.
    pub fn check_domains(&self, deployment: &Deployment) -> anyhow::Result<()> {
        // Permissions from other tools may be laid out otherwise, and are left to DDS to judge.
        for peer in self.holder.others() {
            let domain = deployment.link_domain(self.holder, peer);
            let topic = policy::link_topic(self.holder, peer);
            let mut rules = self.grants.split("<allow_rule>");
            if let Some(rule) = rules.find(|rule| rule.contains(&topic))
                && rule.contains("<domains><id>")
            {
                ensure!(
                    rule.contains(&policy::domain_element(domain)),
                    "wrong domain: {}'s permissions do not allow its link to {peer} on DDS domain {domain}; \
                     change link_domains in the deployment file and run `splitloop keys --renew`",
                    self.holder
                );
            }
        }
        Ok(())
    }

    /// What should be put right, though the links work for now.
    pub fn warning(&self) -> Option<String> {
        let (holder, until) = (self.holder, self.validity.until);
        if expires_soon(until) {
            Some(format!(
                "{holder}'s certificate is valid only until {}: renew it with `splitloop keys --renew`",
                utc(until)
            ))
        } else {
            let advice = format!("other users can read {holder}'s key.pem: chmod 600 it");
            self.key_is_exposed.then_some(advice)
        }
    }

    fn read(folder: &Path, me: Peer) -> anyhow::Result<Credentials> {
        let mut properties = Vec::new();
        let mut file = |property, name: &'static str| {
            let text = Zeroizing::new(text::read(folder.join(name), MAX_FILE_BYTES).context(name)?);
            ensure!(!text.contains('\0'), "{name}: not a text file");
            properties.push((property, Zeroizing::new(["data:,", &text].concat())));
            Ok(text)
        };
        let mut certificate = |property, name| {
            X509::from_pem(file(property, name)?.as_bytes())
                .map_err(|_| anyhow!("{name}: not a certificate in PEM form"))
        };
        let authority = certificate("auth.identity_ca", "identity_ca.cert.pem")?;
        let signer = certificate("access.permissions_ca", "permissions_ca.cert.pem")?;
        let own = certificate("auth.identity_certificate", "cert.pem")?;
        let key = file("auth.private_key", "key.pem")?;
        // With no passphrase given, OpenSSL would prompt for one.
        let key = PKey::private_key_from_pem_passphrase(key.as_bytes(), b"")
            .map_err(|_| anyhow!("key.pem: not an unencrypted private key in PEM form"))?;
        ensure!(
            own.public_key()?.public_eq(&key),
            "key.pem does not belong to cert.pem"
        );
        let authority_key = authority.public_key()?;
        ensure!(
            own.verify(&authority_key).unwrap_or(false),
            "wrong CA: cert.pem was not signed by identity_ca.cert.pem"
        );
        let validity = validity(&own)?.within(validity(&authority)?);
        validity.check(me, me, now())?;
        let mut signed = |property, name| {
            verify(file(property, name)?.as_bytes(), &signer)
                .ok_or_else(|| anyhow!("{name}: damaged, or not signed by permissions_ca.cert.pem"))
        };
        signed("access.governance", "governance.p7s")?;
        let grants = signed("access.permissions", "permissions.p7s")?;
        let digest = openssl::sha::sha256(&authority_key.public_key_to_der()?);
        let mode = folder.join("key.pem").metadata()?.permissions().mode();
        Ok(Credentials {
            validity,
            authority: std::array::from_fn(|index| digest[index]),
            properties,
            holder: me,
            grants,
            key_is_exposed: mode & 0o007 != 0,
        })
    }
}

pub(super) fn validity(certificate: &X509Ref) -> anyhow::Result<Validity> {
    let seconds = |time: &Asn1TimeRef| -> anyhow::Result<i64> {
        let since = Asn1Time::from_unix(0)?.diff(time)?;
        Ok(i64::from(since.days) * DAY + i64::from(since.secs))
    };
    Ok(Validity {
        from: seconds(certificate.not_before())?,
        until: seconds(certificate.not_after())?,
    })
}

/// The text of an S/MIME document, if `signer` signed it.
fn verify(document: &[u8], signer: &X509) -> Option<String> {
    let (signature, content) = Pkcs7::from_smime(document).ok()?;
    let mut store = X509StoreBuilder::new().ok()?;
    store.add_cert(signer.clone()).ok()?;
    let (others, store, mut text) = (Stack::new().ok()?, store.build(), Vec::new());
    let (content, flags) = (content.as_deref(), Pkcs7Flags::TEXT);
    signature
        .verify(&others, &store, content, Some(&mut text), flags)
        .ok()?;
    String::from_utf8(text).ok()
}
