//! `cheating_party KEYSTORE INDEX command|opening|gains`: a party that flips one bit of a share.
//!
//! It knows where things stand in the frames of the paper's controller, at 256 bits, with tags.

use std::time::Duration;

use splitloop_common::session::{Action, Machine, Party, PartyEvent};
use splitloop_common::{Frame, Peer, Random};
use splitloop_link::driver::Driver;

/// The first step that it cheats in, by which time the motor has engaged.
const FROM_STEP: u64 = 150;
/// Where a segment names its lane, and where its first message's first element starts.
const LANE: usize = 20;
const FIRST_ELEMENT: usize = 46;
/// Five gains and their five tags.
const ROW: usize = 320;

struct Cheat {
    party: Party,
    what: String,
}

impl Cheat {
    fn due(&self, what: &str, frame: &Frame, lane: u8, least: usize) -> bool {
        let started = self.party.steps().is_some_and(|steps| steps >= FROM_STEP);
        started && self.what == what && frame.payload.len() > least && frame.payload[LANE] == lane
    }
}

impl Machine for Cheat {
    type Event = PartyEvent;

    fn handle(&mut self, now: Duration, from: Peer, frame: &Frame) {
        let mut frame = frame.clone();
        if self.due("gains", &frame, 1, ROW) {
            let row = frame.payload.len() - ROW;
            frame.payload[row] ^= 1;
        }
        self.party.handle(now, from, &frame);
    }

    fn poll(&mut self, now: Duration) -> Option<Action<PartyEvent>> {
        let mut action = self.party.poll(now)?;
        if let Action::Send(to, frame) = &mut action {
            let what = if *to == Peer::Client {
                "command"
            } else {
                "opening"
            };
            if self.due(what, frame, 0, FIRST_ELEMENT) {
                // Bit 67: 8 V in a command.
                frame.payload[FIRST_ELEMENT + 8] ^= 8;
            }
        }
        Some(action)
    }

    fn deadline(&self) -> Option<Duration> {
        self.party.deadline()
    }
}

fn main() -> anyhow::Result<()> {
    let [_, keystore, index, what] = &std::env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("usage: cheating_party KEYSTORE INDEX command|opening|gains");
    };
    let (index, params) = (
        index.parse()?,
        splitloop_link::params_for(keystore.as_ref()),
    );
    let cheat = Cheat {
        party: Party::new(index, Random::from_os()),
        what: what.clone(),
    };
    let _driver = Driver::start(&params, Peer::PARTIES[index], cheat, |_| {})?;
    loop {
        std::thread::park();
    }
}
