//! Reads a bag from front to back, so that it needs neither the index nor `metadata.yaml`: a
//! recorder that was killed wrote neither.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use mcap::records::{Record, op};
use mcap::sans_io::linear_reader::{LinearReadEvent, LinearReader, LinearReaderOptions};

use super::{BagError, SETTINGS_RECORD};
use crate::messages::{ENCODERS, Encoders, Message, STEP_TIMING};

/// The largest chunk or message that is read. A 1000×1000 controller's parameter event is 8 MB.
const MAX_RECORD_BYTES: usize = 256 << 20;
const READ_BYTES: usize = 64 << 10;
const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];

/// The messages of a bag that a report reads, in the order of recording. It ends after an error.
pub struct Bag {
    path: PathBuf,
    waiting: VecDeque<PathBuf>,
    current: Option<Part>,
    contents: Contents,
    cut_short: bool,
}

/// One [`Encoders`] sample for each recorded step.
pub struct Samples {
    bag: Bag,
    last_step: Option<u64>,
    ended: bool,
}

/// One file of a bag.
struct Part {
    path: PathBuf,
    source: Box<dyn Read>,
    reader: LinearReader,
}

#[derive(Default)]
struct Contents {
    schemas: HashMap<u16, String>,
    /// Each channel's topic and type.
    channels: HashMap<u16, (String, String)>,
    /// For the types that a rig has one topic of, that topic.
    rig_topics: HashMap<String, String>,
    settings: BTreeMap<String, String>,
}

impl Bag {
    /// Takes a bag's folder, its `metadata.yaml`, one of its files, or a run's folder.
    pub fn open(path: impl AsRef<Path>) -> Result<Bag> {
        let path = path.as_ref();
        let files = files(path).with_context(|| path.display().to_string())?;
        Ok(Bag {
            path: path.into(),
            waiting: files.into(),
            current: None,
            contents: Contents::default(),
            cut_short: false,
        })
    }

    /// Whether this is for [`Bag::open`], going by its name, and not some other kind of file.
    pub fn recognises(path: impl AsRef<Path>) -> bool {
        let path = path.as_ref();
        path.is_dir() || path.ends_with("metadata.yaml") || is_mcap(path) || is_sqlite(path)
    }

    /// Reads only the measurements, such as for a replay.
    pub fn samples(self) -> Samples {
        Samples {
            bag: self,
            last_step: None,
            ended: false,
        }
    }

    /// Whether a file read so far lacked its end.
    pub fn was_cut_short(&self) -> bool {
        self.cut_short
    }

    /// What [`crate::BagWriter::create`] was given, once reading has begun.
    pub fn settings(&self) -> &BTreeMap<String, String> {
        &self.contents.settings
    }

    fn advance(&mut self) -> Result<Option<Message>> {
        loop {
            let Some(part) = &mut self.current else {
                let Some(path) = self.waiting.pop_front() else {
                    return Ok(None);
                };
                self.current = Some(Part::open(&path).with_context(|| path.display().to_string())?);
                continue;
            };
            match part
                .next(&mut self.contents)
                .with_context(|| part.path.display().to_string())?
            {
                Next::Message(message) => return Ok(Some(message)),
                Next::End => {}
                Next::CutShort => self.cut_short = true,
            }
            self.current = None;
        }
    }
}

impl Iterator for Bag {
    type Item = Result<Message>;

    fn next(&mut self) -> Option<Result<Message>> {
        let next = self.advance();
        if next.is_err() {
            self.waiting.clear();
            self.current = None;
        }
        next.transpose()
    }
}

impl Samples {
    /// Whether a file read so far lacked its end.
    pub fn was_cut_short(&self) -> bool {
        self.bag.cut_short
    }
}

impl Iterator for Samples {
    type Item = Result<Encoders>;

    fn next(&mut self) -> Option<Result<Encoders>> {
        while !self.ended {
            match self.bag.next() {
                // In lockstep a sample is repeated until it is answered.
                Some(Ok(Message::Encoders(sample))) if self.last_step != Some(sample.step) => {
                    self.last_step = Some(sample.step);
                    return Some(Ok(sample));
                }
                Some(Ok(_)) => {}
                Some(Err(error)) => {
                    self.ended = true;
                    return Some(Err(error));
                }
                None => {
                    self.ended = true;
                    let path = self.bag.path.display().to_string();
                    let empty = || Err(BagError::NoSamples).context(path);
                    return self.last_step.is_none().then(empty);
                }
            }
        }
        None
    }
}

enum Next {
    Message(Message),
    End,
    CutShort,
}

impl Part {
    fn open(path: &Path) -> Result<Part> {
        let mut file = BufReader::with_capacity(READ_BYTES, File::open(path)?);
        let source: Box<dyn Read> = if file.fill_buf()?.starts_with(ZSTD_MAGIC) {
            Box::new(BufReader::new(zstd::Decoder::with_buffer(file)?))
        } else {
            Box::new(file)
        };
        let options = LinearReaderOptions::default()
            .with_prevalidate_chunk_crcs(true)
            .with_record_length_limit(MAX_RECORD_BYTES);
        Ok(Part {
            path: path.into(),
            source,
            reader: LinearReader::new_with_options(options),
        })
    }

    fn next(&mut self, contents: &mut Contents) -> Result<Next> {
        loop {
            match self.reader.next_event() {
                // What follows the data only repeats it.
                None
                | Some(Ok(LinearReadEvent::Record {
                    opcode: op::DATA_END,
                    ..
                })) => return Ok(Next::End),
                Some(Ok(LinearReadEvent::Record { opcode, data })) => {
                    if let Some(message) = contents.take(opcode, data)? {
                        return Ok(Next::Message(message));
                    }
                }
                Some(Ok(LinearReadEvent::ReadRequest(wanted))) => {
                    match self.source.read(self.reader.insert(wanted.min(READ_BYTES))) {
                        Ok(0) => return Ok(Next::CutShort),
                        Ok(count) => self.reader.notify_read(count),
                        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                            return Ok(Next::CutShort);
                        }
                        Err(error) => return Err(error.into()),
                    }
                }
                Some(Err(mcap::McapError::BadMagic)) => bail!(BagError::NotMcap),
                Some(Err(error)) => bail!(BagError::Damaged(error.to_string())),
            }
        }
    }
}

impl Contents {
    fn take(&mut self, opcode: u8, body: &[u8]) -> Result<Option<Message>> {
        if !matches!(
            opcode,
            op::SCHEMA | op::CHANNEL | op::MESSAGE | op::METADATA
        ) {
            return Ok(None);
        }
        let record = mcap::parse_record(opcode, body);
        match record.map_err(|error| BagError::Damaged(error.to_string()))? {
            Record::Schema { header, .. } => {
                self.schemas.insert(header.id, header.name);
            }
            Record::Channel(channel) => {
                let kind = self
                    .schemas
                    .get(&channel.schema_id)
                    .cloned()
                    .unwrap_or_default();
                self.channels.insert(channel.id, (channel.topic, kind));
            }
            Record::Metadata(record) if record.name == SETTINGS_RECORD => {
                self.settings = record.metadata
            }
            Record::Message { header, data } => return self.message(header.channel_id, &data),
            _ => {}
        }
        Ok(None)
    }

    /// Topics are told by their type, so that a namespace or a remapping makes no difference.
    fn message(&mut self, channel: u16, data: &[u8]) -> Result<Option<Message>> {
        let (topic, kind) = self
            .channels
            .get(&channel)
            .ok_or_else(|| BagError::Damaged("a message has no topic".into()))?;
        if kind == ENCODERS || kind == STEP_TIMING {
            let first = self
                .rig_topics
                .entry(kind.clone())
                .or_insert_with(|| topic.clone());
            ensure!(
                first == topic,
                BagError::TwoRigs(first.clone(), topic.clone())
            );
        }
        let message = if data.starts_with(ZSTD_MAGIC) {
            inflate(data).and_then(|data| Message::decode(kind, &data))
        } else {
            Message::decode(kind, data)
        };
        message.with_context(|| format!("a message on {topic}"))
    }
}

/// Undoes `--compression-mode message`.
fn inflate(data: &[u8]) -> Result<Vec<u8>> {
    let mut plain = Vec::new();
    zstd::Decoder::with_buffer(data)?
        .take(MAX_RECORD_BYTES as u64)
        .read_to_end(&mut plain)?;
    Ok(plain)
}

fn files(path: &Path) -> Result<Vec<PathBuf>> {
    if !fs::metadata(path)?.is_dir() {
        ensure!(!is_sqlite(path), BagError::Sqlite);
        if path.ends_with("metadata.yaml") {
            return files(&std::path::absolute(path)?.with_file_name(""));
        }
        return Ok(vec![path.into()]);
    }
    let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
    let entries = entries.collect::<io::Result<Vec<PathBuf>>>()?;
    let mut parts: Vec<PathBuf> = entries
        .iter()
        .filter(|entry| is_mcap(entry))
        .cloned()
        .collect();
    if parts.is_empty() {
        ensure!(
            !entries.iter().any(|entry| is_sqlite(entry)),
            BagError::Sqlite
        );
        ensure!(path.join("bag").is_dir(), BagError::NoFiles);
        return files(&path.join("bag"));
    }
    // A kill while a file is being compressed leaves both forms, and the plain one is whole.
    parts.retain(|part| !(ends_with(part, ".zstd") && part.with_extension("").exists()));
    // bag_10 comes after bag_9.
    parts.sort_by_key(|part| {
        let name = part.to_string_lossy();
        let stem = name.trim_end_matches(".zstd").trim_end_matches(".mcap");
        (stem.len(), stem.to_owned())
    });
    Ok(parts)
}

fn is_mcap(path: &Path) -> bool {
    ends_with(path, ".mcap") || ends_with(path, ".mcap.zstd")
}

fn is_sqlite(path: &Path) -> bool {
    ends_with(path, ".db3") || ends_with(path, ".db3.zstd")
}

fn ends_with(path: &Path, ending: &str) -> bool {
    path.to_string_lossy().ends_with(ending)
}
