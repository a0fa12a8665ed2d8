//! `cheating_party KEYSTORE INDEX command|opening|gains`: a party that flips one bit of a share.
//!
//! It knows the wire format, and that the paper's controller has its command in row 3.

use std::time::Duration;

use splitloop_common::session::{Machine, Output, Party, PartyReport};
use splitloop_common::{Frame, Random, Role};
use splitloop_link::driver::Driver;

/// The first step that it cheats in, by which time the motor has engaged.
const FROM_STEP: u64 = 150;
/// The bytes before a frame's first message, and before a message's first element.
const FRAME_HEADER: usize = 27;
const MESSAGE_HEADER: usize = 13;
/// The subjects of messages.
const ROW: u8 = 4;
const OPENING: u8 = 8;
const REPLY: u8 = 9;
const COMMAND_ROW: u8 = 3;

struct Cheat {
    party: Party,
    what: String,
}

impl Cheat {
    /// Flips bit 67 of the chosen message's first element, which is 8 V in a command.
    fn corrupt(&self, frame: &mut Frame, is_outgoing: bool) -> Option<()> {
        self.party.steps().filter(|&steps| steps >= FROM_STEP)?;
        let mut rest = frame.payload.get_mut(FRAME_HEADER..)?;
        loop {
            let length = u32::from_le_bytes(rest.split_off_mut(..4)?.try_into().ok()?);
            let message = rest.split_off_mut(..length as usize)?;
            let is_chosen = match (self.what.as_str(), &*message) {
                ("gains", [ROW, COMMAND_ROW, ..]) => true,
                ("opening", [OPENING, ..]) | ("command", [REPLY, ..]) => is_outgoing,
                _ => false,
            };
            if is_chosen {
                message[MESSAGE_HEADER + 8] ^= 8;
            }
        }
    }
}

impl Machine for Cheat {
    type Event = PartyReport;

    fn handle_from(&mut self, now: Duration, from: Role, frame: &Frame) {
        let mut frame = frame.clone();
        self.corrupt(&mut frame, false);
        self.party.handle_from(now, from, &frame);
    }

    fn poll_into(&mut self, now: Duration, frame: &mut Frame) -> Option<Output<PartyReport>> {
        let output = self.party.next_output(now, frame)?;
        if let Output::Send(_) = output {
            self.corrupt(frame, true);
        }
        Some(output)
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
    let _driver = Driver::for_role(&params, Role::PARTIES[index], cheat, |_| {})?;
    loop {
        std::thread::park();
    }
}
