//! Cyclone's configuration for one end of a link.

/// The route on which a participant announces itself.
pub(crate) const FIRST_ROUTE: u16 = 1;

/// What a link's datagrams travel over, which decides how large they may be.
#[derive(Clone, Copy)]
pub(crate) enum Path {
    /// A datagram can hold the largest frame.
    Loopback,
    /// With its encryption and headers, a datagram fits IPv6's smallest MTU of 1280 bytes: NATs and
    /// firewalls often drop IP fragments.
    Network,
    /// A datagram fits in a frame of another link.
    Tunnel,
}

/// The XML for a domain. Cyclone sees a route as a port of 127.0.0.1, but sends nothing there.
pub(super) fn xml(path: Path) -> String {
    let (message, fragment) = match path {
        Path::Loopback => (14720, 13440),
        Path::Network => (1140, 1024),
        Path::Tunnel => (7000, 6000),
    };
    // - Cyclone opens one socket, on loopback, whose place the transport takes.
    // - The lease is longer than the silence after which the calling end starts afresh. DDS Security does
    //   not recover when only one end has forgotten the other.
    // - The short delays repair the reliable discovery traffic quickly. Frames are best effort.
    format!(
        r#"<CycloneDDS><Domain id="any">
  <General>
    <Interfaces><NetworkInterface address="127.0.0.1" multicast="false"/></Interfaces>
    <AllowMulticast>false</AllowMulticast>
    <MaxMessageSize>{message} B</MaxMessageSize>
    <MaxRexmitMessageSize>{message} B</MaxRexmitMessageSize>
    <FragmentSize>{fragment} B</FragmentSize>
  </General>
  <Compatibility><ManySocketsMode>none</ManySocketsMode></Compatibility>
  <Discovery>
    <ParticipantIndex>none</ParticipantIndex>
    <Peers AddLocalhost="false"><Peer Address="127.0.0.1:{FIRST_ROUTE}" PruneDelay="inf"/></Peers>
    <SPDPInterval>1 s</SPDPInterval>
    <DiscoveredLocatorPruneDelay>0 s</DiscoveredLocatorPruneDelay>
    <LeaseDuration>5 s</LeaseDuration>
  </Discovery>
  <Internal>
    <MultipleReceiveThreads>false</MultipleReceiveThreads>
    <MaxSampleSize>64 KiB</MaxSampleSize>
    <DefragUnreliableMaxSamples>8</DefragUnreliableMaxSamples>
    <HeartbeatInterval max="1 s">50 ms</HeartbeatInterval>
    <NackDelay>20 ms</NackDelay>
    <AutoReschedNackDelay>200 ms</AutoReschedNackDelay>
    <WriterLingerDuration>0 s</WriterLingerDuration>
  </Internal>
</Domain></CycloneDDS>"#
    )
}
