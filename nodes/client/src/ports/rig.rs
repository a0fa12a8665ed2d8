//! The hardware node's topics. That node owns the clock, the delay and the motor's safety.

use std::time::Duration;

use r2r::splitloop_msgs::msg::{Encoders, MotorCommand};
use splitloop_link::driver::Handle;
use splitloop_ros::{Node, Publisher, header};

use super::Port;
use crate::control::{Command, Control};
use crate::wiring::Wired;

pub struct Rig {
    commands: Publisher<MotorCommand>,
    period: f64,
    /// The last sample's step, and whether the rig was ready then.
    last: Option<(u64, bool)>,
    /// The last step that this session took, and its command once that has come.
    taken: Option<(u64, Option<MotorCommand>)>,
}

impl Rig {
    pub fn new(node: &mut Node) -> anyhow::Result<Rig> {
        Ok(Rig {
            commands: node.publisher("motor_command")?,
            period: node.params().number("period"),
            last: None,
            taken: None,
        })
    }

    fn sample(&mut self, now: Duration, control: &mut Control, sample: Encoders) {
        let Encoders {
            step,
            period,
            ready,
            ..
        } = sample;
        if !(0.999_999..=1.000_001).contains(&(period / self.period)) {
            return control.fail(format_args!(
                "period: the hardware samples every {period} s, but the controller was checked for {} s",
                self.period
            ));
        }
        match self.last.replace((step, ready)) {
            Some((last, _)) if step < last => {
                control.restart(now, "the hardware node has restarted")
            }
            Some((_, false)) if ready && !control.is_stable() => {
                control.restart(now, "the rig is ready, and the state may have wound up");
            }
            _ => {}
        }
        match &self.taken {
            // In lockstep a sample is repeated until it is answered. The state must move only once.
            Some((taken, command)) if *taken == step => {
                command
                    .iter()
                    .for_each(|command| self.commands.publish(command));
            }
            _ if control.measure(now, step, sample.angles) => self.taken = Some((step, None)),
            _ => {}
        }
    }
}

impl Port for Rig {
    fn subscribe(node: &mut Node, wired: &Handle<Wired<Rig>>) -> anyhow::Result<()> {
        let wired = wired.clone();
        node.on_message("encoders", move |sample| {
            wired.with(|wired, now| wired.port.sample(now, &mut wired.control, sample));
        })
    }

    fn command(
        &mut self,
        _: Duration,
        Command {
            session,
            label,
            values,
        }: Command,
    ) {
        let command = MotorCommand {
            header: header(),
            step: label,
            session,
            values,
        };
        self.commands.publish(&command);
        if let Some((_, answer)) = self.taken.as_mut().filter(|(step, _)| *step == label) {
            *answer = Some(command);
        }
    }

    fn session_ended(&mut self) {
        self.taken = None;
    }
}
