//! Non-blocking UDP sockets, and waiting on several at once.

#![allow(unsafe_code)]

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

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

pub(super) fn loopback() -> io::Result<UdpSocket> {
    bind((Ipv4Addr::LOCALHOST, 0).into())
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

/// Waits, and says for each socket whether it has a datagram or an error to read.
pub(super) fn ready<'a>(
    sockets: impl IntoIterator<Item = &'a UdpSocket>,
    timeout: Duration,
) -> Vec<bool> {
    let watch = |socket: &UdpSocket| libc::pollfd {
        fd: socket.as_raw_fd(),
        events: libc::POLLIN,
        revents: 0,
    };
    let mut watched: Vec<_> = sockets.into_iter().map(watch).collect();
    let milliseconds = timeout.as_micros().div_ceil(1000) as libc::c_int;
    // SAFETY: the pointer and length are those of the vector. A failure, such as a signal, leaves
    // every `revents` zero, which reads as a time-out.
    unsafe { libc::poll(watched.as_mut_ptr(), watched.len() as _, milliseconds) };
    watched.iter().map(|socket| socket.revents != 0).collect()
}
