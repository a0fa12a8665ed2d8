//! The control rules and a port as one machine for the link driver.

use std::convert::Infallible;
use std::time::Duration;

use splitloop_common::session::{Action, ClientEvent, Machine};
use splitloop_common::{Frame, Peer};
use splitloop_ros::Status;

use crate::control::Control;
use crate::ports::Port;

pub struct Wired<P> {
    pub control: Control,
    pub port: P,
}

impl<P: Port> Wired<P> {
    pub fn statuses(&self) -> Vec<Status> {
        [self.control.status()]
            .into_iter()
            .chain(self.port.status())
            .collect()
    }
}

impl<P: Port> Machine for Wired<P> {
    type Event = Infallible;

    fn handle(&mut self, now: Duration, from: Peer, frame: &Frame) {
        self.control.client.handle(now, from, frame);
    }

    fn poll(&mut self, now: Duration) -> Option<Action<Infallible>> {
        self.control.tick(now);
        self.port.tick(now, &mut self.control);
        loop {
            match self.control.client.poll(now)? {
                Action::Send(to, frame) => return Some(Action::Send(to, frame)),
                Action::Report(event) => {
                    if matches!(event, ClientEvent::Ended(_)) {
                        self.port.session_ended();
                    }
                    if let Some(command) = self.control.observe(event) {
                        self.port.command(now, command);
                    }
                }
            }
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let deadlines = [
            self.control.client.deadline(),
            self.control.deadline(),
            self.port.deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }
}
