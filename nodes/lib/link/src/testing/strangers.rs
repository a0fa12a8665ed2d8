//! What DDS Security does to those who should not be on a link.
//!
//! Every visitor here shows the client's true card, so that it is DDS Security that is tested and
//! not the greeting.

use std::net::UdpSocket;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use std::{fs, thread};

use splitloop_common::{Frame, MAX_PAYLOAD, Peer, WIRE_VERSION};
use tempfile::TempDir;

use super::links::{Client, local_keystore};
use super::peer::{ECHO, LIMIT, Party, turn, wait_until};
use crate::dds::{Participant, Plan};
use crate::hub::Hub;
use crate::keystore::{self, Credentials, Existing, Validity};
use crate::{Deployment, Fault, Settings, cdr, params_for};

/// Several times as long as an honest handshake takes on a busy machine.
const TRIAL: Duration = Duration::from_secs(3);

/// Tries party 1's link to the client, and counts the samples that it gets: the party pings
/// whoever is let in. Returns early when there is one.
fn visit(keys: &Path, credentials: Option<&Credentials>, limit: Duration) -> anyhow::Result<usize> {
    let settings = Settings::new(&params_for(keys), Peer::Client)?;
    let hub = Hub::new(&settings, Peer::Client, None)?;
    let (outer, inner) = (
        UdpSocket::bind("127.0.0.1:0")?,
        UdpSocket::bind("127.0.0.1:0")?,
    );
    outer.connect(settings.deployment.parties[1].to_string())?;
    outer.set_read_timeout(Some(Duration::from_millis(100)))?;
    inner.set_read_timeout(Some(Duration::from_millis(100)))?;
    let mut buffer = [0; 2048];
    let hello = hub.card(Peer::Party1, outer.local_addr()?.port()).encode();
    wait_until(|| {
        outer
            .send(&hello)
            .and_then(|_| outer.recv(&mut buffer))
            .is_ok()
    });

    let received = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&received);
    let count = Box::new(move |_: &[u8]| _ = counter.fetch_add(1, Ordering::Relaxed));
    let plan = hub.plan(1, inner.local_addr()?);
    let _participant = match credentials {
        Some(Credentials { properties, .. }) => Participant::open(
            &Plan {
                credentials: properties,
                ..plan
            },
            count,
        )?,
        None => Participant::open_unsecured(&plan, count)?,
    };
    // Once the party has its announcement, the two participants talk directly.
    let start = Instant::now();
    while start.elapsed() < limit && received.load(Ordering::Relaxed) == 0 {
        if let Ok(length) = inner.recv(&mut buffer) {
            outer.send(&buffer[..length])?;
        }
    }
    Ok(received.load(Ordering::Relaxed))
}

/// The credentials of `holder`, with some of the files taken from another enclave.
fn mixed(holder: &Path, me: Peer, other: &Path, files: &[(&str, &str)]) -> Credentials {
    let mut credentials = Credentials::load(holder, me).unwrap();
    for (property, file) in files {
        let mut properties = credentials.properties.iter_mut();
        let (_, value) = properties.find(|(name, _)| name == property).unwrap();
        **value = format!("data:,{}", fs::read_to_string(other.join(file)).unwrap());
    }
    credentials
}

#[test]
fn only_the_client_gets_anything_from_party_1() {
    let _turn = turn();
    let (folder, deployment) = local_keystore();
    let keys = folder.path();
    let party = Party::start(keys, 1);
    let client = Credentials::load(keys, Peer::Client).unwrap();
    assert!(visit(keys, Some(&client), LIMIT).unwrap() > 0);

    assert_eq!(visit(keys, None, TRIAL).unwrap(), 0, "no certificate");

    let foreign = TempDir::new().unwrap();
    let validity = Validity::for_days(1.0);
    keystore::write_keystore(foreign.path(), &deployment, validity, Existing::Refuse).unwrap();
    let stranger = Credentials::load(foreign.path(), Peer::Client).unwrap();
    assert_eq!(
        visit(keys, Some(&stranger), TRIAL).unwrap(),
        0,
        "another CA"
    );

    // Party 0's own DDS refuses it the domain, with its own permissions or with the client's.
    let clients = keys.join("enclaves/client");
    for files in [&[][..], &[("access.permissions", "permissions.p7s")]] {
        let party0 = mixed(keys, Peer::Party0, &clients, files);
        let error = visit(keys, Some(&party0), TRIAL).unwrap_err().to_string();
        assert!(error.contains("cannot create the participant"), "{error}");
    }

    assert!(visit(keys, Some(&client), LIMIT).unwrap() > 0);
    assert!(party.stop());
}

/// Party 0 keeps its true certificate, but signs itself the client's permissions, so that its own
/// DDS goes along and it is party 1 that has to refuse.
#[test]
fn party_0_cannot_grant_itself_the_client_s_link() {
    let _turn = turn();
    let (folder, _) = local_keystore();
    let keys = folder.path();
    let _party = Party::start(keys, 1);
    let read = |name: &str| fs::read_to_string(keys.join("enclaves").join(name)).unwrap();
    let grant = read("client/permissions.xml").replace("CN=client", "CN=party0");
    let forged = TempDir::new().unwrap();
    let forger = keystore::Authority::new(Validity::for_days(1.0)).unwrap();
    let put = |name: &str, bytes: Vec<u8>| fs::write(forged.path().join(name), bytes).unwrap();
    put("ca", forger.certificate.to_pem().unwrap());
    put("permissions", forger.sign(&grant).unwrap());
    put("governance", forger.sign(&read("governance.xml")).unwrap());
    let files = [
        ("access.permissions_ca", "ca"),
        ("access.permissions", "permissions"),
        ("access.governance", "governance"),
    ];
    let party0 = mixed(keys, Peer::Party0, forged.path(), &files);
    assert_eq!(visit(keys, Some(&party0), TRIAL).unwrap(), 0);
    let client = Credentials::load(keys, Peer::Client).unwrap();
    assert!(visit(keys, Some(&client), LIMIT).unwrap() > 0);
}

#[test]
fn bad_samples_are_counted_and_another_version_is_named() {
    let _turn = turn();
    let (keys, _) = local_keystore();
    let settings = Settings::new(&params_for(keys.path()), Peer::Client).unwrap();
    let on_frame = Box::new(|_, frame| panic!("{frame:?} was delivered"));
    let hub = Hub::new(&settings, Peer::Client, Some(on_frame)).unwrap();
    let sample = |frame: Frame| [&cdr::encode(&frame).0[..], &frame.payload].concat();
    hub.receive(0, b"not a frame");
    hub.receive(0, &sample(Frame::new(ECHO, 1, 1, vec![0; MAX_PAYLOAD + 4])));
    hub.receive(0, &sample(Frame::new(200, 1, 1, vec![])));
    let version = WIRE_VERSION + 1;
    hub.receive(
        0,
        &sample(Frame {
            version,
            ..Frame::new(ECHO, 1, 1, vec![])
        }),
    );
    let health = hub.links[0].health();
    assert_eq!(
        (health.refused, health.fault),
        (4, Some(Fault::Version(version)))
    );
}

#[test]
fn a_certificate_outside_its_dates_is_named_at_start() {
    let now = crate::now();
    for (from, until, cause) in [
        (now - 200, now - 100, "expired certificate: client's"),
        (
            now + 1000,
            now + 2000,
            "certificate not yet valid: client's",
        ),
    ] {
        let (keys, validity) = (TempDir::new().unwrap(), Validity { from, until });
        keystore::write_keystore(
            keys.path(),
            &Deployment::default(),
            validity,
            Existing::Refuse,
        )
        .unwrap();
        let error = Credentials::load(keys.path(), Peer::Client).err().unwrap();
        assert!(format!("{error:#}").contains(cause), "{error:#}");
    }
}

#[test]
fn a_link_ends_when_its_certificates_expire() {
    let _turn = turn();
    let (keys, deployment) = local_keystore();
    let _party = Party::start(keys.path(), 0);
    let first = Client::open(keys.path());
    first.round_trip(Peer::Party0, &Frame::new(ECHO, 1, 1, vec![]));
    drop(first);
    let validity = Validity::for_days(4.0 / 86_400.0);
    keystore::write_keystore(keys.path(), &deployment, validity, Existing::Renew).unwrap();
    let client = Client::open(keys.path());
    assert!(client.links.expiry_warning().is_some());
    thread::sleep(Duration::from_secs(4));
    wait_until(|| matches!(client.links.health()[0].fault, Some(Fault::Expired { .. })));
}

/// The embedded runtime's middleware has no security, so Cyclone stands in for one that has.
#[test]
fn the_ros_side_permissions_hold_under_dds_security() {
    let _turn = turn();
    let (keys, deployment) = local_keystore();
    let client = Credentials::load(keys.path(), Peer::Client).unwrap();
    let nobody = UdpSocket::bind("127.0.0.1:0").unwrap();
    let is_allowed = |domain, outgoing: &str, incoming: &str| {
        let plan = Plan {
            domain,
            relay: nobody.local_addr().unwrap(),
            is_local: true,
            credentials: &client.properties,
            outgoing: outgoing.into(),
            incoming: incoming.into(),
        };
        Participant::open(&plan, Box::new(|_| {})).is_ok()
    };
    let [lab, party0, _] = deployment.ros_domains;
    assert!(is_allowed(lab, "rt/motor_command", "rt/encoders"));
    assert!(is_allowed(
        lab,
        "rr/client/set_parametersReply",
        "ros_discovery_info"
    ));
    assert!(!is_allowed(lab, "rt/encoders", "rt/encoders"));
    assert!(!is_allowed(party0, "rt/diagnostics", "ros_discovery_info"));
}
