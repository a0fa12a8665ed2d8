//! Why a node's links cannot be opened.

use std::io;
use std::net::SocketAddr;

use splitloop_common::Role;
use splitloop_params::{FileError, ParamError};

use crate::dds::DdsError;
use crate::keystore::KeyError;

/// Why a node's links cannot be opened. A peer that is absent is no error: see
/// [`LinkFault`](crate::LinkFault).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// A `link.*` parameter is wrong.
    #[error(transparent)]
    Parameter(#[from] ParamError),
    /// The keystore's copy of the deployment file cannot be read.
    #[error(transparent)]
    Deployment(#[from] FileError),
    /// The keys are missing, damaged or out of date.
    #[error(transparent)]
    Keys(#[from] KeyError),
    /// The port is in use, or the address is not one of this host's.
    #[error("{me} cannot listen on UDP {address}: {cause}")]
    Listen {
        /// This node.
        me: Role,
        /// What it tried to bind.
        address: SocketAddr,
        /// The operating system's reason.
        cause: io::Error,
    },
    /// DDS refused the keys or the permissions.
    #[error(transparent)]
    Dds(#[from] DdsError),
    /// The operating system refused a socket, a timer or a thread.
    #[error("cannot open the links: {0}")]
    System(#[from] io::Error),
}
