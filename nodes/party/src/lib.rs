//! A party node: computes the controller on shares.
//!
//! Its parameters say nothing of the controller. The client tells it the sizes and the number format.

use splitloop_common::session::{Party, PartyEvent};
use splitloop_common::{Peer, Random};
use splitloop_health::Monitor;
use splitloop_link::driver::Driver;
use splitloop_params::{Params, Spec};
use splitloop_ros::{Level, Node, Status};

pub fn specs() -> Vec<Spec> {
    let index = Spec::integer("index", 0, "Which of the two parties this is.").range(0, 1);
    [vec![index], splitloop_link::specs()].concat()
}

pub fn run(args: Vec<String>) -> anyhow::Result<()> {
    let index = |params: &Params| params.integer("index") as usize;
    let name = |params: &Params| Peer::PARTIES[index(params)].name().into();
    let mut node = Node::start_named(name, specs(), args)?;
    let index = index(node.params());
    let (me, log) = (Peer::PARTIES[index], node.logger());

    let party = Party::new(index, Random::from_os());
    let driver = Driver::start(node.params(), me, party, move |event| match event {
        PartyEvent::Joined { session, setup } => {
            log.info(format_args!("joined session {session:016x}: {setup}"))
        }
        PartyEvent::Left(cause) => log.warn(format_args!("left the session: {cause}")),
    })?;

    let (party, links) = (driver.handle(), driver.links().clone());
    let mut monitor = Monitor::new(me, node.logger());
    node.diagnostics(move || {
        let session = match party.with(|party, _| party.steps()).flatten() {
            Some(steps) => Status::new(Level::Ok, "session", "computing").with("steps", steps),
            None => Status::new(Level::Warn, "session", "waiting for the client"),
        };
        [vec![session], monitor.statuses(&links)].concat()
    });
    node.run(std::future::pending())
}
