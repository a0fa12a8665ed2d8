//! Listens in the lab's domain, and passes what it hears to the bag and the report.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use splitloop_report::messages::{self, DiagnosticStatus, Message};
use splitloop_report::{BagWriter, Channel, Definition, Run};
use splitloop_ros::{Node, Spinning};

use super::os;

/// Without a bag only the first [`NEEDED`] are heard, which spares the nodes the rest.
const TOPICS: [(&str, &str); 6] = [
    ("/encoders", messages::ENCODERS),
    ("/timing", messages::STEP_TIMING),
    ("/diagnostics", messages::DIAGNOSTICS),
    ("/motor_command", messages::MOTOR_COMMAND),
    ("/parameter_events", messages::PARAMETER_EVENT),
    ("/joint_states", "sensor_msgs/msg/JointState"),
];
const NEEDED: usize = 3;

/// The most that a kill can cost the bag.
const FLUSH_EVERY: Duration = Duration::from_secs(1);

pub struct Recorder {
    pub run: Run,
    spinning: Option<Spinning>,
    /// The spin thread only queues, so that a slow disk loses no message.
    heard: Receiver<Heard>,
    bag: Option<(BagWriter, Vec<Channel>)>,
    flushed: Instant,
    client: Vec<DiagnosticStatus>,
}

struct Heard {
    /// An index into [`TOPICS`].
    topic: usize,
    time: SystemTime,
    data: Vec<u8>,
}

impl Recorder {
    pub fn start(
        domain: u32,
        keys: &Path,
        scratch: &Path,
        bag: Option<&Path>,
        facts: BTreeMap<String, String>,
    ) -> Result<Recorder> {
        os::set_variable("ROS_SECURITY_KEYSTORE", keys);
        os::set_variable("ROS_LOG_DIR", scratch);
        let mut node = Node::observer("recorder", domain, Some(keys))?;
        let (sender, heard) = mpsc::channel();
        let topics = if bag.is_some() {
            &TOPICS[..]
        } else {
            &TOPICS[..NEEDED]
        };
        // Discovery keeps this order, so once the hardware node sees /timing heard, all are.
        for (topic, (name, kind)) in topics.iter().enumerate().rev() {
            let sender = sender.clone();
            node.on_serialized(name, kind, move |data| {
                // The receiver goes only after the spin thread.
                let _ = sender.send(Heard {
                    topic,
                    time: SystemTime::now(),
                    data,
                });
            })?;
        }
        let bag = bag.map(|folder| create_bag(folder, &facts)).transpose()?;
        let mut run = Run::default();
        run.settings = facts;
        Ok(Recorder {
            run,
            spinning: Some(node.spin()?),
            heard,
            bag,
            flushed: Instant::now(),
            client: Vec::new(),
        })
    }

    pub fn drain(&mut self) -> Result<()> {
        while let Ok(heard) = self.heard.try_recv() {
            self.take(heard)?;
        }
        if let Some((bag, _)) = self
            .bag
            .as_mut()
            .filter(|_| self.flushed.elapsed() >= FLUSH_EVERY)
        {
            self.flushed = Instant::now();
            bag.flush()?;
        }
        Ok(())
    }

    pub fn session_is_up(&self) -> bool {
        self.client
            .iter()
            .any(|status| status.value("session") == Some("up"))
    }

    /// Why the client has given up, if it has.
    pub fn halt(&self) -> Option<String> {
        let halted = |status: &&DiagnosticStatus| status.value("session") == Some("halted");
        Some(self.client.iter().find(halted)?.message.clone())
    }

    /// What the client last said is wrong.
    pub fn trouble(&self) -> String {
        let unwell = self.client.iter().filter(|status| status.level > 0);
        let causes: Vec<String> = unwell
            .map(|status| format!("{}: {}", status.name, status.message))
            .collect();
        if causes.is_empty() {
            "its diagnostics give no cause".into()
        } else {
            causes.join("; ")
        }
    }

    /// Whether the last of this many steps has been heard of in full. 0 stands for no end.
    pub fn has_closed(&self, steps: u64) -> bool {
        let sample = self.run.last_sample().map(|sample| sample.step);
        let timing = self.run.last_timing().map(|timing| timing.step);
        steps > 0 && sample.min(timing).is_some_and(|last| last + 1 >= steps)
    }

    /// The run is worth having even if the bag could not be written.
    pub fn finish(mut self) -> (Run, Result<()>) {
        self.spinning = None;
        let drained = self.drain();
        (
            self.run,
            drained.and(self.bag.map_or(Ok(()), |(bag, _)| bag.finish())),
        )
    }

    fn take(&mut self, Heard { topic, time, data }: Heard) -> Result<()> {
        let (name, kind) = TOPICS[topic];
        let message =
            Message::decode(kind, &data).with_context(|| format!("a message on {name}"))?;
        match &message {
            // In lockstep a sample is repeated until it is answered, and the bag has each step once.
            Some(Message::Encoders(new))
                if self
                    .run
                    .last_sample()
                    .is_some_and(|old| old.step == new.step) =>
            {
                return Ok(());
            }
            Some(Message::Diagnostics(array))
                if array
                    .status
                    .iter()
                    .any(|status| status.hardware_id == "/client") =>
            {
                self.client.clone_from(&array.status);
            }
            _ => {}
        }
        if let Some(message) = message {
            self.run.push(message);
        }
        if let Some((bag, channels)) = &mut self.bag {
            let nanoseconds = time.duration_since(SystemTime::UNIX_EPOCH)?.as_nanos() as u64;
            bag.write(channels[topic], nanoseconds, &data)?;
        }
        Ok(())
    }
}

fn create_bag(
    folder: &Path,
    facts: &BTreeMap<String, String>,
) -> Result<(BagWriter, Vec<Channel>)> {
    let prefixes = super::folders::prefixes();
    let mut bag = BagWriter::create(folder, facts)?;
    let add =
        |(name, kind): &(&str, &str)| bag.add_topic(name, &Definition::find(kind, &prefixes)?);
    let channels = TOPICS.iter().map(add).collect::<Result<_>>()?;
    Ok((bag, channels))
}
