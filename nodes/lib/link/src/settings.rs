//! The `link.*` parameters, and what they come to together with the keystore.

use std::net::{Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use splitloop_common::Peer;
use splitloop_params::{ParamError, Params, Spec, Value};

use crate::deployment::{MAX_DOMAIN, link_domains};
use crate::{Address, Deployment, keystore};

/// The parameters of the links. Only `link.keystore` is required.
pub fn specs() -> Vec<Spec> {
    let party = |index| {
        let description = format!(
            "Where party {index} is reached, as HOST or HOST:PORT. Empty: as the keystore's deployment file says."
        );
        Spec::text(&format!("link.party{index}"), "", &description)
    };
    vec![
        Spec::text(
            "link.keystore",
            "",
            "The folder of this host's bundle or keystore, from `splitloop keys`. Required.",
        ),
        party(0),
        party(1),
        Spec::text(
            "link.listen",
            "",
            "The local IP or IP:PORT that a party binds. Empty: its own port on every address, or on loopback alone if that is where it is reached.",
        ),
        Spec::integers(
            "link.domains",
            &[],
            "The DDS domains of the links client-party0, client-party1 and party0-party1. Empty: as the keystore's deployment file says.",
        )
        .range(0, MAX_DOMAIN),
    ]
}

/// The link parameters of a node that takes everything from its keystore.
pub fn params_for(keystore: &Path) -> Params {
    let mut params = Params::new(specs());
    let folder = Value::Text(keystore.display().to_string());
    params
        .set("link.keystore", folder)
        .expect("any text is a path");
    params
}

/// The keystore's deployment, with the parameters laid over it.
#[derive(Clone, Debug)]
pub struct Settings {
    pub keystore: PathBuf,
    pub deployment: Deployment,
    listen: Option<Address>,
}

impl Settings {
    pub fn new(params: &Params, me: Peer) -> anyhow::Result<Settings> {
        let refuse = |name: &str, cause: String| params.locate(ParamError::new(name, cause));
        let keystore = PathBuf::from(params.text("link.keystore"));
        if !keystore.join("enclaves").is_dir() || !params.is_set("link.keystore") {
            let problem = match params.is_set("link.keystore") {
                true => format!("{} is not a keystore or a bundle", keystore.display()),
                false => "not set, and the links never run unsecured".into(),
            };
            let cause = format!("{problem}; `splitloop keys` makes one");
            return Err(refuse("link.keystore", cause).into());
        }
        let mut deployment = keystore::deployment(&keystore)?;
        for (index, party) in deployment.parties.iter_mut().enumerate() {
            let name = format!("link.party{index}");
            if params.is_set(&name) {
                *party = Address::parse(params.text(&name), party.port())
                    .map_err(|cause| refuse(&name, cause))?;
            }
        }
        if params.is_set("link.domains") {
            deployment.link_domains = link_domains(params.integers("link.domains"))
                .map_err(|cause| refuse("link.domains", cause))?;
        }
        let mut listen = None;
        if let (Some(index), true) = (me.index(), params.is_set("link.listen")) {
            let address =
                Address::parse(params.text("link.listen"), deployment.parties[index].port())
                    .map_err(|cause| refuse("link.listen", cause))?;
            if address.literal().is_none() {
                return Err(
                    refuse("link.listen", "expected an IP address, not a name".into()).into(),
                );
            }
            listen = Some(address);
        }
        Ok(Settings {
            keystore,
            deployment,
            listen,
        })
    }

    /// What a party binds. Behind a 1:1 NAT its public address is on none of its interfaces.
    pub(crate) fn listen(&self, index: usize) -> SocketAddr {
        let own = &self.deployment.parties[index];
        let unasked = match own.literal() {
            _ if !own.is_loopback() => (Ipv6Addr::UNSPECIFIED, own.port()).into(),
            Some(address) => address,
            None => ([127, 0, 0, 1], own.port()).into(),
        };
        let asked = self.listen.as_ref().and_then(Address::literal);
        asked.unwrap_or(unasked)
    }
}
