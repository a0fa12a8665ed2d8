//! The `quanser.*` parameters.

use serde::Deserialize;
use splitloop_params::{ParamError, Params, Spec};

/// How a rig is wired to its card. Pairs are arm, pendulum.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// Quanser's HIL library: a path, or a name for the dynamic loader.
    pub library: String,
    /// The card's type, such as `qube_servo3_usb`.
    pub board: String,
    /// Which card of that type.
    pub identifier: String,
    /// Options of that card, in Quanser's syntax.
    pub options: String,
    /// The motor's analog output.
    pub motor_channel: u32,
    /// The encoders' inputs.
    pub encoder_channels: [u32; 2],
    /// Digital outputs that enable the amplifier while they are high.
    pub enable_channels: Vec<u32>,
    /// The encoders' resolutions, in quadrature.
    pub counts_per_turn: [u32; 2],
    /// Volts at the motor for each volt at the analog output.
    pub amplifier_gain: f64,
    /// `None` until the rig is calibrated.
    pub signs: Option<Signs>,
    /// Seconds of silence after which the card stops the motor; `None` runs with no watchdog.
    pub watchdog: Option<f64>,
    /// Seconds for which the rig must hang still before its encoders are zeroed.
    pub settle_time: f64,
}

/// The factors, 1 or -1, that make voltage and counts positive counter-clockwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signs {
    /// For the voltage.
    pub motor: i32,
    /// For the counts of the arm and of the pendulum.
    pub encoders: [i32; 2],
}

#[derive(Deserialize)]
struct Declared {
    period: f64,
    quanser: Wiring,
}

#[derive(Deserialize)]
struct Wiring {
    library: String,
    board: String,
    identifier: String,
    options: String,
    motor_channel: u32,
    encoder_channels: Vec<u32>,
    enable_channels: Vec<u32>,
    counts_per_turn: Vec<u32>,
    amplifier_gain: f64,
    motor_sign: i32,
    encoder_signs: Vec<i32>,
    watchdog: f64,
    settle_time: f64,
}

impl Settings {
    /// Reads `quanser.*` and `period`, and refuses wiring that cannot work.
    pub fn from_params(params: &Params) -> Result<Settings, ParamError> {
        let Declared { period, quanser } = params.to()?;
        let encoder_channels = pair("quanser.encoder_channels", &quanser.encoder_channels)?;
        if encoder_channels[0] == encoder_channels[1] {
            let cause = "the arm and the pendulum cannot share a channel";
            return Err(ParamError::new("quanser.encoder_channels", cause));
        }
        let watchdog = quanser.watchdog;
        if watchdog > 0.0 && watchdog < 2.0 * period {
            let cause = format!("{watchdog} s must be at least two periods of {period} s");
            return Err(ParamError::new("quanser.watchdog", cause));
        }
        let signs = Signs {
            motor: quanser.motor_sign,
            encoders: pair("quanser.encoder_signs", &quanser.encoder_signs)?,
        };
        Ok(Settings {
            library: quanser.library,
            board: quanser.board,
            identifier: quanser.identifier,
            options: quanser.options,
            motor_channel: quanser.motor_channel,
            encoder_channels,
            enable_channels: quanser.enable_channels,
            counts_per_turn: pair("quanser.counts_per_turn", &quanser.counts_per_turn)?,
            amplifier_gain: quanser.amplifier_gain,
            signs: (signs.motor != 0 && !signs.encoders.contains(&0)).then_some(signs),
            watchdog: (watchdog > 0.0).then_some(watchdog),
            settle_time: quanser.settle_time,
        })
    }
}

pub fn specs() -> Vec<Spec> {
    vec![
        Spec::text(
            "quanser.library",
            "libhil.so",
            "Quanser's HIL library: a path, or a name for the dynamic loader",
        ),
        Spec::text(
            "quanser.board",
            "q2_usb",
            "Board type, such as q2_usb, q8_usb, qube_servo2_usb or qube_servo3_usb",
        ),
        Spec::text("quanser.identifier", "0", "Which board of that type"),
        Spec::text(
            "quanser.options",
            "",
            "Board-specific options, as in Quanser's manual; empty leaves the board's defaults",
        ),
        Spec::integer("quanser.motor_channel", 0, "The motor's analog output").range(0, 255),
        Spec::integers(
            "quanser.encoder_channels",
            &[0, 1],
            "Encoder inputs of the arm and the pendulum",
        )
        .range(0, 255),
        Spec::integers(
            "quanser.enable_channels",
            &[],
            "Digital outputs that enable the amplifier while high",
        )
        .range(0, 255),
        Spec::integers(
            "quanser.counts_per_turn",
            &[4096, 4096],
            "Counts per turn of the arm and the pendulum, in quadrature",
        )
        .range(256, 1 << 24),
        Spec::number(
            "quanser.amplifier_gain",
            1.0,
            "Volts at the motor for each volt at the analog output",
        )
        .range(0.1, 100),
        Spec::integer(
            "quanser.motor_sign",
            0,
            "1 if a positive voltage turns the arm counter-clockwise, else -1; 0 until calibrated",
        )
        .range(-1, 1),
        Spec::integers(
            "quanser.encoder_signs",
            &[0, 0],
            "For the arm and the pendulum, 1 if counts rise counter-clockwise, else -1; 0 until calibrated",
        )
        .range(-1, 1),
        Spec::number(
            "quanser.watchdog",
            0.15,
            "The card stops the motor when the node is silent for this long, in s; 0 for no watchdog",
        )
        .range(0, 10),
        Spec::number(
            "quanser.settle_time",
            1.5,
            "How long the rig must hang still before its encoders are zeroed, in s",
        )
        .range(0, 60),
    ]
}

fn pair<T: Copy>(name: &str, values: &[T]) -> Result<[T; 2], ParamError> {
    values.try_into().map_err(|_| {
        let cause = format!("needs 2 entries (arm, pendulum), but has {}", values.len());
        ParamError::new(name, cause)
    })
}
