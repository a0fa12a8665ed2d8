//! The deployment file: where the parties are, and which domains everything uses.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, anyhow, bail};
use splitloop_common::Peer;
use splitloop_params::{ParamError, Params, Spec, Value, text};
use yaml_rust2::parser::{Event, Parser};

use crate::Address;

/// Above this, DDS's own port numbers overflow.
pub(crate) const MAX_DOMAIN: u8 = 232;
/// Just below the ports that DDS derives from domain ids.
const PORT: u16 = 7380;
const MAX_FILE_BYTES: u64 = 64 << 10;
/// The permissions travel in the handshake, which must stay within a few datagrams.
const MAX_TOPICS: usize = 32;
const HOSTS: [&str; 3] = ["lab", "party0", "party1"];

/// One lab and two parties. The default has all three on loopback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Deployment {
    pub parties: [Address; 2],
    /// Of the lab, party 0 and party 1.
    pub ros_domains: [u8; 3],
    /// Of client-party0, client-party1 and party0-party1.
    pub link_domains: [u8; 3],
    /// More ROS topics that the client and the operator may use, each with its leading slash.
    pub topics: Vec<String>,
}

impl Default for Deployment {
    fn default() -> Deployment {
        Deployment {
            parties: [PORT, PORT + 1].map(Address::loopback),
            ros_domains: [10, 11, 12],
            link_domains: [201, 202, 203],
            topics: Vec::new(),
        }
    }
}

impl Deployment {
    pub fn read(path: &Path) -> anyhow::Result<Deployment> {
        let origin = path.display().to_string();
        let text = text::read(path, MAX_FILE_BYTES).context(origin.clone())?;
        Deployment::parse(&origin, &text)
    }

    /// `origin` names the text in messages.
    pub fn parse(origin: &str, text: &str) -> anyhow::Result<Deployment> {
        let mut params = Params::new(specs());
        let mut lines = HashMap::new();
        // Text pasted from a web page has no-break spaces, which mean nothing else here.
        let text = &text.replace('\u{a0}', " ");
        for (name, line, value) in flatten(text).map_err(|error| anyhow!("{origin}:{error}"))? {
            if let Some(first) = lines.insert(name.clone(), line) {
                bail!("{origin}:{line}: {name}: already given on line {first}");
            }
            match value {
                Value::Unset if HOSTS.contains(&name.as_str()) => {}
                _ if HOSTS.contains(&name.as_str()) => {
                    bail!(
                        "{origin}:{line}: {name}: expected its settings on indented lines below it"
                    )
                }
                value => params
                    .set(&name, value)
                    .map_err(|error| anyhow!("{origin}:{line}: {error}"))?,
            }
        }
        Deployment::from_params(&params).map_err(|error| match lines.get(&error.name) {
            Some(line) => anyhow!("{origin}:{line}: {error}"),
            None => anyhow!("{origin}: {error}"),
        })
    }

    /// The file that [`parse`](Deployment::parse) reads back as this deployment.
    pub fn to_yaml(&self) -> String {
        let topics = Value::Texts(self.topics.clone());
        let mut text = format!(
            "lab:\n  ros_domain: {}\n  topics: {topics}\n",
            self.ros_domains[0]
        );
        for (index, party) in self.parties.iter().enumerate() {
            let (host, port, domain) = (party.host(), party.port(), self.ros_domains[index + 1]);
            text += &format!(
                "party{index}:\n  host: \"{host}\"\n  port: {port}\n  ros_domain: {domain}\n"
            );
        }
        text + &format!("link_domains: {:?}\n", self.link_domains)
    }

    pub fn ros_domain(&self, peer: Peer) -> u8 {
        self.ros_domains[peer.index().map_or(0, |index| index + 1)]
    }

    pub fn link_domain(&self, one: Peer, other: Peer) -> u8 {
        match (one.min(other), one.max(other)) {
            (Peer::Client, Peer::Party0) => self.link_domains[0],
            (Peer::Client, _) => self.link_domains[1],
            _ => self.link_domains[2],
        }
    }

    /// A domain that served both purposes would let a ROS enclave join a link.
    pub(crate) fn check_domains(&self) -> Result<(), ParamError> {
        for (host, domain) in HOSTS.iter().zip(self.ros_domains) {
            if self.link_domains.contains(&domain) {
                let cause = format!("{domain} is also one of link_domains");
                return Err(ParamError::new(format!("{host}.ros_domain"), cause));
            }
        }
        Ok(())
    }

    fn from_params(params: &Params) -> Result<Deployment, ParamError> {
        let deployment = Deployment {
            parties: [party(params, "party0")?, party(params, "party1")?],
            ros_domains: HOSTS.map(|host| params.integer(&format!("{host}.ros_domain")) as u8),
            link_domains: link_domains(params.integers("link_domains"))
                .map_err(|cause| ParamError::new("link_domains", cause))?,
            topics: topics(params.texts("lab.topics"))
                .map_err(|cause| ParamError::new("lab.topics", cause))?,
        };
        if deployment.parties[0] == deployment.parties[1] {
            let cause = format!("party0 is at {} too", deployment.parties[0]);
            return Err(ParamError::new("party1.host", cause));
        }
        deployment.check_domains()?;
        Ok(deployment)
    }
}

/// Takes ids that are known to be in range.
pub(crate) fn link_domains(ids: &[i64]) -> Result<[u8; 3], String> {
    match *ids {
        [a, b, c] if a != b && b != c && a != c => Ok([a as u8, b as u8, c as u8]),
        _ => Err("expected three different domain ids, one for each link".into()),
    }
}

fn specs() -> Vec<Spec> {
    let default = Deployment::default();
    let mut specs = vec![
        Spec::texts("lab.topics", &[], ""),
        Spec::integers("link_domains", &default.link_domains.map(i64::from), "")
            .range(0, MAX_DOMAIN),
    ];
    for (host, domain) in HOSTS.iter().zip(default.ros_domains) {
        let name = format!("{host}.ros_domain");
        specs.push(Spec::integer(&name, domain.into(), "").range(0, MAX_DOMAIN));
    }
    for party in Peer::PARTIES {
        specs.push(Spec::text(&format!("{party}.host"), "", ""));
        specs.push(Spec::integer(&format!("{party}.port"), PORT.into(), "").range(1, u16::MAX));
    }
    specs
}

fn party(params: &Params, name: &str) -> Result<Address, ParamError> {
    let (host, port) = (format!("{name}.host"), format!("{name}.port"));
    let refuse = |cause: String| ParamError::new(&host, cause);
    if !params.is_set(&host) {
        return Err(refuse("expected one host name or IP address".into()));
    }
    let number = params.integer(&port) as u16;
    let address = Address::parse(params.text(&host), number).map_err(refuse)?;
    if params.is_set(&port) && address.port() != number {
        let cause = format!("has port {}, but {port} says {number}", address.port());
        return Err(refuse(cause));
    }
    if address.literal().is_some_and(|at| at.ip().is_unspecified()) {
        return Err(refuse("expected the address that the others dial".into()));
    }
    Ok(address)
}

fn topics(names: &[String]) -> Result<Vec<String>, String> {
    if names.len() > MAX_TOPICS {
        return Err(format!("more than the limit of {MAX_TOPICS} topics"));
    }
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_/*".contains(&byte);
    let check = |name: &String| match name.trim().trim_start_matches('/') {
        bare if (1..128).contains(&bare.len()) && bare.bytes().all(is_allowed) => {
            Ok(format!("/{bare}"))
        }
        _ => Err(format!("{name:?} is not a ROS topic name")),
    };
    names.iter().map(check).collect()
}

/// Each dotted key with its line and value. An error starts with its line.
fn flatten(text: &str) -> Result<Vec<(String, usize, Value)>, String> {
    let mut parser = Parser::new_from_str(text);
    let mut entries = Vec::new();
    let (mut depth, mut section) = (0, String::new());
    let mut key: Option<(String, usize)> = None;
    let mut list: Option<Vec<String>> = None;
    loop {
        let (event, mark) = parser.next_token().map_err(|error| {
            format!(
                "{}: not valid YAML: {}",
                error.marker().line(),
                error.info()
            )
        })?;
        let value = match (event, &key, &mut list) {
            (Event::StreamEnd, ..) => return Ok(entries),
            (Event::StreamStart | Event::DocumentStart | Event::DocumentEnd, ..) => None,
            (Event::Scalar(item, ..), _, Some(items)) => {
                items.push(item);
                None
            }
            (Event::Scalar(text, ..), Some(_), _) => Some(match text.as_str() {
                "" | "~" | "null" => Value::Unset,
                _ => Value::Text(text),
            }),
            (Event::Scalar(name, ..), None, _) if depth > 0 => {
                key = Some((format!("{section}{}", name.trim()), mark.line()));
                None
            }
            (Event::SequenceStart(..), Some(_), None) => {
                list = Some(Vec::new());
                None
            }
            // To YAML, an IPv6 address in brackets is a list of one.
            (Event::SequenceEnd, _, Some(items)) if items.len() == 1 => {
                list.take().map(|items| Value::Text(items.concat()))
            }
            (Event::SequenceEnd, ..) => list.take().map(Value::Texts),
            (Event::MappingStart(..), _, None) if depth == usize::from(key.is_some()) => {
                section = key.take().map_or(String::new(), |(name, _)| name + ".");
                depth += 1;
                None
            }
            (Event::MappingEnd, ..) => {
                section.clear();
                depth -= 1;
                None
            }
            _ => {
                return Err(format!(
                    "{}: expected 'party0:', 'party1:' or 'lab:', each with plain 'key: value' lines below it",
                    mark.line()
                ));
            }
        };
        if let Some(value) = value {
            entries.extend(key.take().map(|(name, line)| (name, line, value)));
        }
    }
}
