//! Writes a bag as `ros2 bag record` does.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use mcap::records::{self, MessageHeader};

use super::metadata::{self, Metadata, Topic};
use super::{Definition, SETTINGS_RECORD};

/// A bag being written. If the process is killed, all up to the last [`flush`](Self::flush) stays.
pub struct BagWriter {
    folder: PathBuf,
    writer: mcap::Writer<BufWriter<File>>,
    metadata: Metadata,
}

/// A topic of a [`BagWriter`].
#[derive(Clone, Copy)]
pub struct Channel {
    id: u16,
    index: usize,
}

impl BagWriter {
    /// Makes the folder, which must not exist. [`crate::Bag::settings`] gives `settings` back.
    pub fn create(folder: &Path, settings: &BTreeMap<String, String>) -> Result<BagWriter> {
        let create = || -> Result<BagWriter> {
            fs::create_dir(folder)?;
            let file = File::create_new(folder.join(metadata::FILE))?;
            let writer = mcap::WriteOptions::new()
                .profile("ros2")
                .compression(None)
                // A chunk then reaches the file only when it is whole, with its true length.
                .disable_seeking(true)
                .create(BufWriter::new(file))?;
            let mut bag = BagWriter {
                folder: folder.into(),
                writer,
                metadata: Metadata::default(),
            };
            bag.write_metadata_record()?;
            bag.write_record(SETTINGS_RECORD, settings.clone())?;
            bag.writer.flush()?;
            Ok(bag)
        };
        create().with_context(|| cannot_write(folder))
    }

    /// Declares a topic. Its messages are then written to the channel that this returns.
    pub fn add_topic(&mut self, topic: &str, definition: &Definition) -> Result<Channel> {
        let Definition { name, text, hash } = definition;
        let schema = self.writer.add_schema(name, "ros2msg", text.as_bytes())?;
        let details = BTreeMap::from([
            ("offered_qos_profiles".into(), metadata::offered_qos_text()),
            ("topic_type_hash".into(), hash.clone()),
        ]);
        let id = self.writer.add_channel(schema, topic, "cdr", &details)?;
        let index = self.metadata.topics.len();
        self.metadata.topics.push(Topic {
            name: topic.into(),
            type_name: name.clone(),
            hash: hash.clone(),
            count: 0,
        });
        Ok(Channel { id, index })
    }

    /// `time` is when the serialised message was received, in ns since 1970.
    pub fn write(&mut self, channel: Channel, time: u64, data: &[u8]) -> Result<()> {
        let header = MessageHeader {
            channel_id: channel.id,
            sequence: 0,
            log_time: time,
            publish_time: time,
        };
        self.writer
            .write_to_known_channel(&header, data)
            .with_context(|| cannot_write(&self.folder))?;
        self.metadata.topics[channel.index].count += 1;
        let (first, last) = self.metadata.span.unwrap_or((time, time));
        self.metadata.span = Some((first.min(time), last.max(time)));
        Ok(())
    }

    /// Puts what has been written so far on disk, where it survives a kill.
    pub fn flush(&mut self) -> Result<()> {
        // rosbag2 reads nothing from a file whose first chunk holds no message.
        if self.metadata.span.is_none() {
            return Ok(());
        }
        self.writer
            .flush()
            .with_context(|| cannot_write(&self.folder))
    }

    /// Writes the index and `metadata.yaml`.
    pub fn finish(mut self) -> Result<()> {
        let folder = self.folder.clone();
        let finish = move || -> Result<()> {
            self.write_metadata_record()?;
            self.writer.finish()?;
            // Dropping the buffer would flush it too, but hide a full disk.
            self.writer.into_inner().into_inner()?;
            Ok(fs::write(
                self.folder.join("metadata.yaml"),
                self.metadata.file_text(),
            )?)
        };
        finish().with_context(|| cannot_write(&folder))
    }

    fn write_metadata_record(&mut self) -> Result<()> {
        let entry = ("serialized_metadata".into(), self.metadata.record_text());
        self.write_record("rosbag2", BTreeMap::from([entry]))
    }

    fn write_record(&mut self, name: &str, metadata: BTreeMap<String, String>) -> Result<()> {
        Ok(self.writer.write_metadata(&records::Metadata {
            name: name.into(),
            metadata,
        })?)
    }
}

fn cannot_write(folder: &Path) -> String {
    format!("cannot write the bag {}", folder.display())
}
