//! Cyclone's configuration for one end of a link.

use std::net::SocketAddr;

/// The XML for a domain that stays on loopback and announces itself to `relay` alone.
///
/// `is_local` says that the peer is on this machine, where datagrams may be as large as a frame.
pub(super) fn xml(relay: SocketAddr, is_local: bool) -> String {
    // Otherwise a datagram, with its encryption and headers, fits IPv6's smallest MTU of 1280 bytes:
    // NATs and firewalls often drop IP fragments.
    let (message, fragment) = if is_local {
        (14720, 13440)
    } else {
        (1140, 1024)
    };
    // - One socket both sends and receives, and one thread reads it.
    // - The lease is longer than the silence after which a dialler starts afresh. DDS Security does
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
    <Peers AddLocalhost="false"><Peer Address="{relay}" PruneDelay="inf"/></Peers>
    <SPDPInterval>1 s</SPDPInterval>
    <DiscoveredLocatorPruneDelay>0 s</DiscoveredLocatorPruneDelay>
    <LeaseDuration>5 s</LeaseDuration>
  </Discovery>
  <Internal>
    <MultipleReceiveThreads>false</MultipleReceiveThreads>
    <SocketReceiveBufferSize max="4 MiB"/>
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
