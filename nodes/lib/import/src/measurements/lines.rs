//! The lines of a stream that hold something, whatever its encoding and line ends.

use std::io::{self, BufRead, Read};

use splitloop_params::text;

/// Room for 2048 numbers at full precision, twenty times over.
const MAX_LINE_BYTES: usize = 1 << 20;

pub(super) struct Line {
    pub number: usize,
    pub text: String,
}

pub(super) struct Lines<'a> {
    source: Box<dyn BufRead + 'a>,
    number: usize,
    after_return: bool,
}

impl Line {
    /// A spreadsheet's `#N/A` and `#DIV/0!` are values gone wrong, which must not be skipped.
    pub fn is_comment(&self) -> bool {
        let text = self.text.trim_start();
        let errors = [
            "#N/A", "#DIV/0", "#VALUE", "#REF", "#NUM", "#NAME", "#NULL", "#NV", "#ERR",
        ];
        text.starts_with(['#', '%']) && !errors.iter().any(|error| text.starts_with(error))
    }
}

impl<'a> Lines<'a> {
    pub fn new(source: impl Read + 'a) -> Lines<'a> {
        Lines {
            source: Box::new(text::reader(source)),
            number: 0,
            after_return: false,
        }
    }

    /// The line that was read last.
    pub fn number(&self) -> usize {
        self.number
    }

    /// Skips empty lines, rows of empty cells, and Markdown's fences.
    pub fn next(&mut self) -> io::Result<Option<Line>> {
        while let Some(bytes) = self.next_bytes()? {
            if bytes.contains(&0) {
                return Err(io::Error::other("not a text file in UTF-8 or UTF-16"));
            }
            let text =
                String::from_utf8_lossy(&bytes).replace(['\u{200b}', '\u{feff}', '\u{1a}'], "");
            if !text.starts_with("```")
                && text.contains(|c: char| !c.is_whitespace() && !",;|\"".contains(c))
            {
                return Ok(Some(Line {
                    number: self.number,
                    text,
                }));
            }
        }
        Ok(None)
    }

    fn next_bytes(&mut self) -> io::Result<Option<Vec<u8>>> {
        self.number += 1;
        if std::mem::take(&mut self.after_return) && self.source.fill_buf()?.first() == Some(&b'\n')
        {
            self.source.consume(1);
        }
        let mut line = Vec::new();
        loop {
            let buffer = self.source.fill_buf()?;
            if buffer.is_empty() {
                return Ok((!line.is_empty()).then_some(line));
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\r' | b'\n'));
            let length = end.unwrap_or(buffer.len());
            line.extend(&buffer[..length]);
            self.after_return = buffer.get(length) == Some(&b'\r');
            self.source.consume(length + usize::from(end.is_some()));
            if line.len() > MAX_LINE_BYTES {
                return Err(io::Error::other(format!(
                    "a line longer than the limit of {MAX_LINE_BYTES} bytes"
                )));
            }
            if end.is_some() {
                return Ok(Some(line));
            }
        }
    }
}
