//! Sessions in which one node's frames or messages are altered as some bytes dictate. Nothing may
//! panic or hang, and if that node is a party, no wrong command may come out.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::time::Duration;

use splitloop_common::rounds::Activation;
use splitloop_common::session::{Channel, Lane};
use splitloop_common::{Dims, Format, Frame, Modulus, Program, Protocol, Role, Secret};

use super::support::{Meddler, System, network};

/// The bytes of a data frame before its part of the stream of messages.
const FRAME_HEADER: usize = 27;

/// The command is 2 y₁ whatever the state, so it can be checked without following the sessions.
static PROGRAM: LazyLock<Program> = LazyLock::new(|| {
    let format = Format::new(32, 20, 40, Modulus::with_bits(128).unwrap()).unwrap();
    let dims = Dims {
        states: 1,
        measurements: 2,
        commands: 1,
    };
    Program::encode(format, dims, &[0.5, 1.0, -1.0, 0.0, 2.0, 0.0], &[1.0]).unwrap()
});

/// Its terms need two offers.
static NETWORK: LazyLock<Program> =
    LazyLock::new(|| network(&[Activation::Tanh, Activation::Silu], 1));

/// The input, which gives zeros once it is used up. A zero always means "leave it alone".
struct Script<'a>(&'a [u8]);

impl Script<'_> {
    fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    fn below(&mut self, end: usize) -> usize {
        usize::from(u16::from_le_bytes([self.byte(), self.byte()])) % end.max(1)
    }

    /// Changes some of the bytes, or how many there are.
    fn alter(&mut self, bytes: &mut Vec<u8>) {
        let at = self.below(bytes.len());
        match (self.byte() % 5, bytes.get_mut(at..).unwrap_or_default()) {
            (0, [byte, ..]) => *byte ^= self.byte(),
            (1, rest) => rest.iter_mut().take(8).for_each(|byte| *byte = 0xff),
            (2, rest) => rest
                .iter_mut()
                .take(16)
                .for_each(|byte| *byte = self.byte()),
            (3, _) => bytes.truncate(at),
            _ => bytes.resize(self.below(9000), self.byte()),
        }
    }
}

/// Alters whole frames: their kind, their session, their receipts and their segments. Returns
/// whether a session ended over it.
pub fn frames(input: &[u8]) -> bool {
    let mut script = Script(input);
    let (choice, mut earlier) = (script.byte(), Vec::<Frame>::new());
    converse(choice, &mut |_, _, frame| {
        earlier.push(frame.clone());
        match script.byte() % 32 {
            1 => return false,
            2 => frame.kind = script.byte() % 5,
            3 => frame.session ^= u64::from(script.byte()),
            4 => *frame = earlier[script.below(earlier.len())].clone(),
            5..=7 => script.alter(&mut frame.payload),
            _ => {}
        }
        true
    })
}

/// Alters, drops, repeats and invents messages, and frames them correctly, so that they get past the
/// channel. Returns whether a session ended over it.
pub fn messages(input: &[u8]) -> bool {
    let mut script = Script(input);
    let (choice, mut earlier) = (script.byte(), Vec::<Vec<u8>>::new());
    let mut segments = HashMap::new();
    converse(choice, &mut |_, to, frame| {
        if frame.kind != 0 || frame.payload.len() <= FRAME_HEADER {
            return true;
        }
        let stream = frame.payload.split_off(FRAME_HEADER);
        // A repeat of a segment must be altered as the first copy was.
        let altered = segments.entry((to, frame.session, stream.clone()));
        let altered = altered.or_insert_with(|| rewrite(&stream, &mut script, &mut earlier));
        frame.payload.extend_from_slice(altered);
        true
    })
}

/// Alters the offers of a network's terms. Returns whether a session ended over it.
pub fn offers(input: &[u8]) -> bool {
    let mut script = Script(input.get(1..).unwrap_or_default());
    let mut system = System::new(&NETWORK, Some((Protocol::Pipelined, true)));
    for _ in 0..3 {
        let _ = system.client.measure(system.now, 0, &[1.0]);
        system.run(Duration::from_millis(100), &mut |_, _, frame| {
            if frame.kind == 1 && frame.payload.len() > 9 && script.byte() % 2 == 1 {
                // The ticket and the role stay, or the rest would not be read.
                let mut page = frame.payload.split_off(9);
                script.alter(&mut page);
                frame.payload.extend(page);
            }
            true
        });
    }
    system.client.last_cause().is_some()
}

/// Drops frames of long messages in both lanes, and alters their headers and the receipts. Returns
/// whether the channel refused one. If none was altered, every message that arrives must be right.
pub fn shards(input: &[u8]) -> bool {
    let mut script = Script(input);
    let message: Vec<u8> = (0..900 + 20 * usize::from(script.byte()))
        .map(|at| at as u8)
        .collect();
    let mut ends = [(); 2].map(|()| Channel::new(Duration::ZERO, 1, message.len()));
    let mut is_altered = false;
    for turn in 0..8 {
        let (now, [first, second]) = (Duration::from_millis(20) * turn, &mut ends);
        let (from, to) = if turn % 2 == 0 {
            (first, second)
        } else {
            (second, first)
        };
        let mut frames = Vec::new();
        for lane in [Lane::Steps, Lane::Bulk] {
            from.push(lane, 0, Secret::join(&[&message])).unwrap();
            frames.extend(std::iter::from_fn(|| from.poll_segment(now, lane)));
            frames.extend(from.poll_receipt(now));
        }
        for mut frame in frames {
            let choice = script.byte() % 16;
            is_altered |= choice >= 13;
            match choice {
                1..=3 => continue,
                13 => script.alter(&mut frame.payload),
                14 | 15 => {
                    let at = script.below(frame.payload.len().min(FRAME_HEADER + 4));
                    frame.payload[at] ^= script.byte();
                }
                _ => {}
            }
            let Ok(arrived) = to.receive(now, &frame) else {
                return true;
            };
            assert!(is_altered || arrived.iter().all(|bytes| **bytes == *message));
        }
    }
    false
}

fn rewrite(mut stream: &[u8], script: &mut Script, earlier: &mut Vec<Vec<u8>>) -> Vec<u8> {
    let mut out = Vec::new();
    while let Some((prefix, rest)) = stream.split_first_chunk()
        && let Some((message, rest)) = rest.split_at_checked(u32::from_le_bytes(*prefix) as usize)
    {
        stream = rest;
        earlier.push(message.into());
        let mut messages = vec![message.to_vec()];
        match script.byte() % 32 {
            1 => messages.clear(),
            2 => messages.push(earlier[script.below(earlier.len())].clone()),
            3 if !message.is_empty() => messages[0][0] = script.byte() % 15,
            4 | 5 => script.alter(&mut messages[0]),
            6 => {
                // A subject, a small number and a small revision.
                let mut invented = vec![0; 13 + 16 * usize::from(script.byte() % 8)];
                for (at, end) in [(0, 14), (1, 32), (9, 4)] {
                    invented[at] = script.byte() % end;
                }
                messages.push(invented);
            }
            _ => {}
        }
        for message in messages {
            out.extend((message.len() as u32).to_le_bytes());
            out.extend(message);
        }
    }
    out.extend(stream);
    out
}

/// Runs steps and a retune. `choice` picks the deployment, and the node whose frames are meddled with.
fn converse(choice: u8, meddler: Meddler) -> bool {
    let cheat = Role::ALL[usize::from(choice % 4)];
    let dealer = match choice / 4 % 8 {
        _ if cheat == Role::Owner => None,
        0 => Some((Protocol::Paper, false)),
        1 => Some((Protocol::Pipelined, false)),
        2..=4 => Some((Protocol::Pipelined, true)),
        _ => None,
    };
    let is_protected = cheat.index().is_some() && dealer.is_none_or(|(_, check)| check);
    let mut system = System::new(&PROGRAM, dealer);
    let meddler: Meddler = &mut |from, to, frame| from != cheat || meddler(from, to, frame);
    for step in 0..16u32 {
        let _ = (system.client).measure(system.now, step.into(), &[step.into(), 1.0]);
        if step == 6 {
            system.retune(&PROGRAM);
        }
        // The last pauses are long enough for silences and deadlines.
        let pause = if step < 13 { 60 } else { 1100 };
        system.run(Duration::from_millis(pause), meddler);
        if is_protected && system.commands > 0 {
            let (label, command) = &system.command;
            assert_eq!(*command, [2.0 * *label as f64], "a wrong command");
        }
    }
    system.client.last_cause().is_some()
}
