//! A host and a UDP port, as users write them.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// Where a party is reached.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    /// A host name in lower case, or an IP address without brackets.
    host: String,
    port: u16,
}

impl Address {
    /// Takes a host name, or an IP address with or without brackets. The error says what is wrong.
    pub fn new(host: &str, port: u16) -> Result<Address, String> {
        let host = host.trim();
        let bare = host.strip_prefix('[').and_then(|h| h.strip_suffix(']'));
        let host = match bare.unwrap_or(host).parse::<IpAddr>() {
            Ok(ip) if ip.is_multicast() => return Err(format!("{ip} is a multicast address")),
            Ok(ip) => ip.to_string(),
            Err(_) if is_host_name(host) => host.to_ascii_lowercase(),
            Err(_) => {
                let shown: String = host.chars().take(80).collect();
                return Err(format!(
                    "{shown:?} is neither a host name nor an IP address"
                ));
            }
        };
        Ok(Address { host, port })
    }

    /// Reads `host`, `host:port`, `2001:db8::1` or `[2001:db8::1]:port`.
    pub fn parse(text: &str, default_port: u16) -> Result<Address, String> {
        let text = text.trim();
        match text.rsplit_once(':') {
            Some((host, port)) if host.ends_with(']') || !host.contains(':') => {
                match port.parse() {
                    Ok(port @ 1..) => Address::new(host, port),
                    _ => Err(format!("{port:?} is not a port from 1 to 65535")),
                }
            }
            _ => Address::new(text, default_port),
        }
    }

    /// That port of 127.0.0.1.
    pub fn loopback(port: u16) -> Address {
        Address {
            host: Ipv4Addr::LOCALHOST.to_string(),
            port,
        }
    }

    /// The host name in lower case, or the IP address without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The UDP port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The socket address, if the host needs no look-up.
    pub(crate) fn literal(&self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.host.parse().ok()?, self.port))
    }

    pub(crate) fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.literal().is_some_and(|at| at.ip().is_loopback())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.literal() {
            Some(address) => address.fmt(f),
            None => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

fn is_host_name(text: &str) -> bool {
    let text = text.strip_suffix('.').unwrap_or(text);
    let is_label = |label: &str| {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        (1..64).contains(&label.len()) && label.bytes().all(is_allowed)
    };
    // The resolver would take a mistyped address, such as 192.0.2 or 192.0.2.010, for another one.
    let is_numeric = text.bytes().all(|b| b.is_ascii_digit() || b == b'.');
    text.len() < 254 && !is_numeric && text.split('.').all(is_label)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_read() {
        for (text, expected) in [
            ("A.example.org", "a.example.org:7"),
            (" a.example.org:9 ", "a.example.org:9"),
            ("192.0.2.1:9", "192.0.2.1:9"),
            ("2001:db8::1", "[2001:db8::1]:7"),
            ("[2001:DB8::1]", "[2001:db8::1]:7"),
            ("[2001:db8::1]:9", "[2001:db8::1]:9"),
        ] {
            assert_eq!(Address::parse(text, 7).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn mistakes_are_refused() {
        for text in [
            "",
            "a:0",
            "a:70000",
            "192.0.2",
            "192.0.2.010",
            "udp://a",
            "a b",
            "239.255.0.1",
        ] {
            assert!(Address::parse(text, 7).is_err(), "{text}");
        }
    }
}
