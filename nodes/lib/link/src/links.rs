//! A node's two links.

use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use splitloop_common::{Frame, MAX_PAYLOAD, Peer};
use splitloop_params::Params;

use crate::hub::{Hub, OnFrame, dials};
use crate::{Fault, Health, Settings, dds, net};

/// Frames that may wait to cross from one link's receive thread to the other link.
const COURIER_QUEUE: usize = 1024;

/// The links to the two other peers. They connect, and connect again, by themselves.
///
/// Drop it before the process exits, and never from inside `on_frame`. A process can hold only one
/// end of each link.
pub struct Links {
    sender: Sender,
    threads: Vec<JoinHandle<()>>,
}

/// Sends frames from anywhere. It does nothing once its [`Links`] are dropped.
#[derive(Clone)]
pub struct Sender {
    hub: Arc<Hub>,
    /// `None` ends the courier's thread.
    courier: SyncSender<Option<(usize, Frame)>>,
}

impl Links {
    /// Checks the keys and settings, and returns without waiting for the peers.
    ///
    /// `on_frame` runs on the receive thread of the frame's link, so two calls may overlap. While it
    /// runs the link answers no ping: it must return well within a second.
    pub fn open(
        params: &Params,
        me: Peer,
        on_frame: impl Fn(Peer, Frame) + Send + Sync + 'static,
    ) -> anyhow::Result<Links> {
        Links::start(&Settings::new(params, me)?, me, Some(Box::new(on_frame)))
    }

    /// Opens the links that `me` dials, only to measure them. It does not disturb a running node.
    pub fn observe(settings: &Settings, me: Peer) -> anyhow::Result<Links> {
        Links::start(settings, me, None)
    }

    /// See [`Sender::send`].
    pub fn send(&self, to: Peer, frame: &Frame) -> bool {
        self.sender.send(to, frame)
    }

    pub fn sender(&self) -> Sender {
        self.sender.clone()
    }

    /// In the order of `me.others()`.
    pub fn health(&self) -> [Health; 2] {
        self.sender.health()
    }

    /// When this node's certificate expires, in seconds since 1970.
    pub fn expires(&self) -> i64 {
        self.sender.hub.credentials.validity.until
    }

    /// Says so when the certificate has under 30 days left, or other users can read the key.
    pub fn expiry_warning(&self) -> Option<String> {
        self.sender.hub.credentials.warning()
    }

    /// Waits until both links are up, and says whether they are.
    pub fn wait_until_up(&self, timeout: Duration) -> bool {
        let start = Instant::now();
        while !self.sender.hub.links.iter().all(|link| link.is_up()) {
            if start.elapsed() > timeout {
                return false;
            }
            thread::sleep(Duration::from_millis(10));
        }
        true
    }

    /// Whether the party that these links belong to is running on this host, and from these keys.
    pub fn check_listener(&self, settings: &Settings) -> Result<(), Fault> {
        net::check_listener(&self.sender.hub, settings)
    }

    fn start(settings: &Settings, me: Peer, on_frame: Option<OnFrame>) -> anyhow::Result<Links> {
        let listens = me.index().filter(|_| on_frame.is_some());
        let hub = Arc::new(Hub::new(settings, me, on_frame)?);
        let (courier, queue) = sync_channel(COURIER_QUEUE);
        // From here on, an early return stops the threads that have started.
        let mut links = Links {
            sender: Sender { hub, courier },
            threads: Vec::new(),
        };
        links.spawn("link-courier", move |hub| {
            for (slot, frame) in queue.into_iter().map_while(|next| next) {
                hub.links[slot].write(&frame);
            }
        })?;
        if let Some(index) = listens {
            let listener = net::Listener::open(&links.sender.hub, settings.listen(index))?;
            links.spawn("link-listen", move |hub| listener.run(&hub))?;
        }
        for (slot, peer) in me.others().into_iter().enumerate() {
            if let (true, Some(index)) = (dials(me, peer), peer.index()) {
                let address = settings.deployment.parties[index].clone();
                links.spawn("link-dial", move |hub| net::dial(&hub, slot, address))?;
            }
        }
        Ok(links)
    }

    fn spawn(
        &mut self,
        name: &str,
        work: impl FnOnce(Arc<Hub>) + Send + 'static,
    ) -> std::io::Result<()> {
        let hub = Arc::clone(&self.sender.hub);
        let builder = thread::Builder::new().name(name.into());
        self.threads.push(builder.spawn(move || work(hub))?);
        Ok(())
    }
}

impl Drop for Links {
    fn drop(&mut self) {
        self.sender.hub.stop();
        // It fails only if the courier never started.
        let _ = self.sender.courier.send(None);
        for thread in self.threads.drain(..) {
            // A thread that panicked has said so already.
            let _ = thread.join();
        }
        for link in &self.sender.hub.links {
            link.detach();
        }
    }
}

impl Sender {
    /// Sends a frame, at best effort and without waiting. It may be called from inside `on_frame`.
    ///
    /// `false` says that the frame certainly did not leave: there is no connection, or the payload
    /// is over [`MAX_PAYLOAD`].
    pub fn send(&self, to: Peer, frame: &Frame) -> bool {
        match self.hub.slot(to) {
            Some(slot) if frame.payload.len() <= MAX_PAYLOAD => {
                let link = &self.hub.links[slot];
                if dds::may_write(link.domain) {
                    link.write(frame)
                } else {
                    self.courier.try_send(Some((slot, frame.clone()))).is_ok()
                }
            }
            _ => false,
        }
    }

    /// In the order of `me.others()`.
    pub fn health(&self) -> [Health; 2] {
        self.hub.links.each_ref().map(|link| link.health())
    }
}
