//! `test_card SOCKET BOARD`: a Quanser card wired to the simulated pendulum, for tests.
//!
//! It answers lines on a Unix socket with a result code and any values. `test_hil` sends it the HIL
//! calls, and a test sends it these:
//!
//! | line | does |
//! |---|---|
//! | `set NAME VALUE` | changes an entry of [`WIRING`] |
//! | `fail CALL`, `mend` | makes a HIL call fail; makes them all work again |
//! | `place ARM PENDULUM` | puts the rig at rest at these angles |
//! | `expire` | lets a running watchdog's time pass |
//! | `status` | answers with `name=value` words |
//!
//! The pendulum moves on by `tick` seconds at each reading, so a slow machine cannot drop it. The
//! watchdog runs on real time. Where `hil.h` leaves room, the card does what is least safe: closing
//! keeps the outputs, and clearing the watchdog restores those from before it expired.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use splitloop_plant::{Pendulum, Rig, Sample, SimulatedPendulum};

const REFUSED: i32 = -1;
const WIRING: [(&str, f64); 14] = [
    ("tick", 0.04),
    // Whether an operator lifts the pendulum once the encoders are zeroed.
    ("hand", 1.0),
    ("gain", 1.0),
    ("motor_sign", 1.0),
    ("arm_sign", 1.0),
    ("pendulum_sign", 1.0),
    ("motor_channel", 0.0),
    ("arm_channel", 0.0),
    ("pendulum_channel", 1.0),
    // Whether the amplifier needs digital output 0 high. A QUBE's does.
    ("needs_enable", 0.0),
    // Counts that the pendulum's encoder gains at each reading.
    ("drift", 0.0),
    // A QUBE-Servo 3's digital inputs 0 to 2.
    ("amplifier_fault", 0.0),
    ("stall", 0.0),
    ("stall_error", 0.0),
];

struct Card {
    board: String,
    model: Pendulum,
    rig: SimulatedPendulum,
    wiring: HashMap<&'static str, f64>,
    failing: HashSet<String>,
    open: bool,
    options: String,
    offsets: [i32; 8],
    outputs: Outputs,
    enable_is_output: bool,
    analog_expiry: Option<f64>,
    enable_expiry: Option<bool>,
    /// The timeout, and when it was last reloaded.
    watchdog: Option<(Duration, Instant)>,
    /// The outputs from before the watchdog expired.
    expired: Option<Outputs>,
    peak_volts: f64,
}

#[derive(Clone, Copy, Default)]
struct Outputs {
    analog: f64,
    enable: bool,
}

fn main() -> io::Result<()> {
    let args: Vec<String> = std::env::args().collect();
    let listener = UnixListener::bind(&args[1])?;
    let card = Arc::new(Mutex::new(Card::new(&args[2])));
    println!("listening");
    for stream in listener.incoming() {
        let (stream, card) = (stream?, card.clone());
        thread::spawn(move || -> io::Result<()> {
            for line in BufReader::new(&stream).lines() {
                let reply = card.lock().unwrap().answer(&line?);
                (&stream).write_all(format!("{reply}\n").as_bytes())?;
            }
            Ok(())
        });
    }
    Ok(())
}

impl Card {
    fn new(board: &str) -> Card {
        let qube = board.starts_with("qube");
        let model = if qube {
            Pendulum::QUBE
        } else {
            Pendulum::SRV02
        };
        let mut wiring = HashMap::from(WIRING);
        wiring.insert("needs_enable", qube.into());
        Card {
            board: board.into(),
            model,
            rig: SimulatedPendulum::new(model),
            wiring,
            failing: HashSet::new(),
            open: false,
            options: String::new(),
            offsets: [777; 8],
            outputs: Outputs::default(),
            enable_is_output: qube,
            analog_expiry: None,
            enable_expiry: None,
            watchdog: None,
            expired: None,
            peak_volts: 0.0,
        }
    }

    fn answer(&mut self, line: &str) -> String {
        if (self.watchdog).is_some_and(|(timeout, fed)| fed.elapsed() > timeout) {
            self.expire();
        }
        let (name, rest) = line.split_once(' ').unwrap_or((line, ""));
        let numbers: Vec<f64> = rest.split(' ').flat_map(str::parse).collect();
        match name {
            "status" => return self.status(),
            "set" => {
                let entry = rest.split(' ').next().unwrap();
                *self.wiring.get_mut(entry).unwrap() = numbers[0];
            }
            "fail" => drop(self.failing.insert(rest.into())),
            "mend" => self.failing.clear(),
            "place" => self.rig.place(numbers[0], numbers[1]),
            "expire" => self.expire(),
            _ => {
                let reply = self.call(name, rest, &numbers).unwrap_or(vec![REFUSED]);
                self.peak_volts = self.peak_volts.max(self.volts().abs());
                return reply.iter().map(|number| format!("{number} ")).collect();
            }
        }
        "0".into()
    }

    fn call(&mut self, name: &str, text: &str, numbers: &[f64]) -> Option<Vec<i32>> {
        let needs_access = ["hil_read", "hil_write", "hil_set"].map(|kind| name.starts_with(kind));
        if self.failing.contains(name) || (self.expired.is_some() && needs_access.contains(&true)) {
            return None;
        }
        let value_for = |channel: f64| {
            let mut pairs = numbers.chunks_exact(2);
            pairs.find(|pair| pair[0] == channel).map(|pair| pair[1])
        };
        let (motor, enable) = (value_for(self.wiring["motor_channel"]), value_for(0.0));
        match name {
            "hil_open" if text == self.board => {
                self.open = true;
                self.rig = SimulatedPendulum::new(self.model);
            }
            "hil_close" => self.open = false,
            "hil_set_card_specific_options" => self.options = text.into(),
            "hil_set_digital_directions" => self.enable_is_output |= numbers.contains(&0.0),
            "hil_write_analog" => self.outputs.analog = motor.unwrap_or(self.outputs.analog),
            "hil_write_digital" if self.enable_is_output => self.outputs.enable = enable? != 0.0,
            "hil_read_encoder" => return self.read(numbers),
            "hil_read_digital" if self.board == "qube_servo3_usb" => {
                let inputs = ["amplifier_fault", "stall", "stall_error"];
                let levels = numbers
                    .iter()
                    .map(|&channel| self.wiring[inputs[channel as usize]] as i32);
                return Some([0].into_iter().chain(levels).collect());
            }
            "hil_set_encoder_counts" => self.set_counts(numbers)?,
            "hil_watchdog_set_analog_expiration_state" => self.analog_expiry = motor,
            "hil_watchdog_set_digital_expiration_state" => {
                self.enable_expiry = Some(enable? != 0.0)
            }
            "hil_watchdog_start" => {
                self.watchdog = Some((Duration::from_secs_f64(numbers[0]), Instant::now()));
            }
            "hil_watchdog_reload" => {
                self.watchdog.as_mut()?.1 = Instant::now();
                return Some(vec![self.expired.is_none().into()]);
            }
            "hil_watchdog_clear" => {
                self.outputs = self.expired.take().unwrap_or(self.outputs);
                self.watchdog = self.watchdog.map(|(timeout, _)| (timeout, Instant::now()));
            }
            "hil_watchdog_stop" => self.watchdog = None,
            _ => return None,
        }
        Some(vec![0])
    }

    fn read(&mut self, channels: &[f64]) -> Option<Vec<i32>> {
        let volts = self.volts();
        if volts == 0.0 {
            self.rig.release().ok()?;
        } else {
            self.rig.drive(&[volts]).ok()?;
        }
        self.rig.advance(self.wiring["tick"]);
        self.offsets[self.wiring["pendulum_channel"] as usize] += self.wiring["drift"] as i32;
        let mut reply = vec![0];
        for &channel in channels {
            reply.push(self.position(channel) + self.offsets.get(channel as usize)?);
        }
        Some(reply)
    }

    fn set_counts(&mut self, pairs: &[f64]) -> Option<()> {
        for pair in pairs.chunks_exact(2) {
            let position = self.position(pair[0]);
            *self.offsets.get_mut(pair[0] as usize)? = pair[1] as i32 - position;
        }
        if self.wiring["hand"] != 0.0 {
            self.rig = SimulatedPendulum::new(self.model).with_hand(0.02);
        }
        Some(())
    }

    fn position(&mut self, channel: f64) -> i32 {
        let mut sample = Sample::default();
        self.rig.read(&mut sample).unwrap();
        let mut joints = ["arm", "pendulum"].into_iter().zip(sample.counts);
        let wiring = |joint: &str, what: &str| self.wiring[format!("{joint}_{what}").as_str()];
        joints
            .find(|(joint, _)| wiring(joint, "channel") == channel)
            .map_or(0, |(joint, counts)| counts * wiring(joint, "sign") as i32)
    }

    /// At the motor, positive counter-clockwise.
    fn volts(&self) -> f64 {
        if self.outputs.enable || self.wiring["needs_enable"] == 0.0 {
            self.outputs.analog * self.wiring["gain"] * self.wiring["motor_sign"]
        } else {
            0.0
        }
    }

    fn expire(&mut self) {
        if self.watchdog.is_some() && self.expired.is_none() {
            self.expired = Some(self.outputs);
            self.outputs.analog = self.analog_expiry.unwrap_or(self.outputs.analog);
            self.outputs.enable = self.enable_expiry.unwrap_or(self.outputs.enable);
        }
    }

    fn status(&self) -> String {
        let flags = [
            ("open", self.open),
            ("enable", self.outputs.enable),
            ("watchdog", self.watchdog.is_some()),
            ("expired", self.expired.is_some()),
            ("options", !self.options.is_empty()),
        ];
        let flags = flags.map(|(name, set)| format!("{name}={}", u8::from(set)));
        let (volts, peak) = (self.volts(), self.peak_volts);
        format!("volts={volts} peak_volts={peak} {}", flags.join(" "))
    }
}
