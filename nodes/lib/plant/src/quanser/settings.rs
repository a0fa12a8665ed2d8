//! The `quanser.*` parameters.

use splitloop_params::{ParamError, Params, Spec};

/// How a rig is wired to its card. Pairs are arm, pendulum.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub library: String,
    pub board: String,
    pub identifier: String,
    pub options: String,
    pub motor_channel: u32,
    pub encoder_channels: [u32; 2],
    pub enable_channels: Vec<u32>,
    pub counts_per_turn: [u32; 2],
    pub amplifier_gain: f64,
    /// `None` until the rig is calibrated.
    pub signs: Option<Signs>,
    /// s; `None` runs with no watchdog.
    pub watchdog: Option<f64>,
    /// s.
    pub settle_time: f64,
}

/// The factors, 1 or -1, that make voltage and counts positive counter-clockwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signs {
    pub motor: i32,
    pub encoders: [i32; 2],
}

impl Settings {
    pub fn from_params(params: &Params) -> Result<Settings, ParamError> {
        // The declared ranges make each cast exact.
        let unsigned = |name| pair(params, name).map(|pair| pair.map(|value| value as u32));
        let encoder_channels = unsigned("quanser.encoder_channels")?;
        if encoder_channels[0] == encoder_channels[1] {
            let cause = "the arm and the pendulum cannot share a channel";
            return Err(ParamError::new("quanser.encoder_channels", cause));
        }
        let (watchdog, period) = (params.number("quanser.watchdog"), params.number("period"));
        if watchdog > 0.0 && watchdog < 2.0 * period {
            let cause = format!("{watchdog} s must be at least two periods of {period} s");
            return Err(ParamError::new("quanser.watchdog", cause));
        }
        let signs = Signs {
            motor: params.integer("quanser.motor_sign") as i32,
            encoders: pair(params, "quanser.encoder_signs")?.map(|sign| sign as i32),
        };
        Ok(Settings {
            library: params.text("quanser.library").into(),
            board: params.text("quanser.board").into(),
            identifier: params.text("quanser.identifier").into(),
            options: params.text("quanser.options").into(),
            motor_channel: params.integer("quanser.motor_channel") as u32,
            encoder_channels,
            enable_channels: (params.integers("quanser.enable_channels").iter())
                .map(|&channel| channel as u32)
                .collect(),
            counts_per_turn: unsigned("quanser.counts_per_turn")?,
            amplifier_gain: params.number("quanser.amplifier_gain"),
            signs: (signs.motor != 0 && !signs.encoders.contains(&0)).then_some(signs),
            watchdog: (watchdog > 0.0).then_some(watchdog),
            settle_time: params.number("quanser.settle_time"),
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

fn pair(params: &Params, name: &str) -> Result<[i64; 2], ParamError> {
    let values = params.integers(name);
    values.try_into().map_err(|_| {
        let cause = format!("needs 2 entries (arm, pendulum), but has {}", values.len());
        ParamError::new(name, cause)
    })
}
