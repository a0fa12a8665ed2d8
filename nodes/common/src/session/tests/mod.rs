//! Whole conversations in virtual time. [`world::World`] asserts the invariants at every event.

mod attack;
mod audit;
mod channel;
mod cheats;
mod network;
mod owner;
mod path;
mod rounds;
mod schedules;
mod sessions;
mod table;
mod wire;
mod world;

use std::time::Duration;

use super::control::DATA;
use super::message::{Header, Message, Subject};
use super::transport::{HEADER, NUMBER, SEGMENT};
use super::*;
use crate::{Dims, Format, Frame, Modulus, Protocol, Role};
use path::Network;
use world::{Deployment, Meddler, PERIOD, World};

const SMALL: Dims = Dims {
    states: 2,
    measurements: 2,
    commands: 1,
};
const CHECKED: Deployment = Deployment::Client(Protocol::Pipelined, true);
const UNCHECKED: Deployment = Deployment::Client(Protocol::Pipelined, false);
const PAPER: Deployment = Deployment::Client(Protocol::Paper, false);
/// 30 s ahead.
const WINDOW: Window = Window {
    steps: 750,
    bytes: 64 << 20,
    ready_steps: 25,
    retune_deadline: Duration::from_secs(5),
};
const OWNED: Deployment = Deployment::Owner(WINDOW);

/// The flags of a data frame that holds a part of the bulk lane, one shard, or only receipts.
const BULK: u8 = 1;
const SHARD: u8 = 8;
const RECEIPT: u8 = 16;

/// The flags of a frame that holds a part of a stream.
fn flags_of(frame: &Frame) -> Option<u8> {
    let flags = *frame.payload.get(HEADER - NUMBER - 1)?;
    (frame.kind == DATA && flags & RECEIPT == 0).then_some(flags)
}

fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn format() -> Format {
    static FORMAT: std::sync::OnceLock<Format> = std::sync::OnceLock::new();
    let make = || Format::new(32, 20, 40, Modulus::with_bits(128).unwrap()).unwrap();
    FORMAT.get_or_init(make).clone()
}

fn running(seed: u64, dims: Dims, deployment: Deployment) -> World {
    let mut world = World::new(seed, &format(), dims, deployment);
    world.run_until_answered(ms(5000));
    world
}

/// A meddler that shows `alter` each whole message at the start of the frames from one node. It may
/// change the header and the body, and says whether the frame goes on.
fn altering(
    sender: Role,
    mut alter: impl FnMut(Role, &mut Header, &mut [u8]) -> bool + 'static,
) -> Meddler {
    Box::new(move |from, to, frame| {
        let is_data = from == sender && flags_of(frame).is_some_and(|flags| flags & SHARD == 0);
        let Some(mut rest) = frame.payload.get_mut(HEADER..).filter(|_| is_data) else {
            return true;
        };
        let mut goes_on = true;
        while let Some(prefix) = rest.split_off_mut(..4) {
            let length = u32::from_le_bytes(prefix.try_into().unwrap()) as usize;
            let Some(bytes) = rest.split_off_mut(..length) else {
                break;
            };
            let Ok(Message { mut header, .. }) = Message::parse(bytes) else {
                break;
            };
            let (front, body) = bytes.split_at_mut(Message::size(0));
            goes_on &= alter(to, &mut header, body);
            header.write(&[], front);
        }
        goes_on
    })
}
