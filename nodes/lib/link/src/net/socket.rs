//! Non-blocking UDP sockets, and waiting on them.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use socket2::{Domain, Socket, Type};

/// Room for a burst of large frames. The kernel grants at most `net.core.rmem_max`.
const BUFFER_BYTES: usize = 4 << 20;

/// Binds an address. `[::]` takes IPv4 too, and stands for `0.0.0.0` on a host without IPv6.
pub(super) fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = match Socket::new(Domain::for_address(address), Type::DGRAM, None) {
        Err(_) if address.ip() == Ipv6Addr::UNSPECIFIED => {
            return bind((Ipv4Addr::UNSPECIFIED, address.port()).into());
        }
        socket => socket?,
    };
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_recv_buffer_size(BUFFER_BYTES)?;
    socket.set_send_buffer_size(BUFFER_BYTES)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// A socket that hears only `address`, and learns when its port is closed.
pub(super) fn connect(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = bind(match address {
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    })?;
    socket.connect(address)?;
    Ok(socket)
}

/// The next datagram's length and source, if one comes in time. An error counts as none.
pub(super) fn receive(
    socket: &UdpSocket,
    buffer: &mut [u8],
    timeout: Duration,
) -> Option<(usize, SocketAddr)> {
    wait(&mut [PollFd::new(socket, PollFlags::IN)], timeout);
    socket.recv_from(buffer).ok()
}

/// Waits until one of the sockets has a datagram or an error to read. A signal may end it early.
pub(super) fn wait(sockets: &mut [PollFd], timeout: Duration) {
    let _ = poll(sockets, Some(&timeout.try_into().unwrap_or_default()));
}
