//! Assignments as they are typed into MATLAB, Octave or Python, and values as those print them.
//!
//! Nothing is evaluated. A name whose value needs evaluating is kept as unusable, so that a
//! controller which depends on it is refused, not misread.

mod literal;
mod printed;

use super::document::{Data, Document};
use super::{Problem, number};

pub(super) fn read(text: &str) -> Result<Document, Problem> {
    let text = text.replace(['‘', '’'], "'").replace(['“', '”'], "\"");
    let mut reader = Reader {
        at: Cursor {
            rest: &text,
            line: 1,
        },
        document: Document::default(),
    };
    while !reader.at.rest.is_empty() {
        let line = reader.at.line;
        reader
            .statement()
            .map_err(|problem| problem.or_line(line))?;
    }
    Ok(reader.document)
}

struct Reader<'a> {
    at: Cursor<'a>,
    document: Document,
}

#[derive(Clone, Copy)]
struct Cursor<'a> {
    rest: &'a str,
    line: usize,
}

impl Reader<'_> {
    fn statement(&mut self) -> Result<(), Problem> {
        self.at.skip_blanks();
        if self.at.rest.is_empty()
            || [";", ",", "\n", ">>>", ">>"]
                .iter()
                .any(|end| self.at.eat(end))
        {
            return Ok(());
        }
        let start = self.at;
        let name = self.at.name();
        self.at.skip_blanks();
        if name.is_empty() || self.at.rest.starts_with("==") || !self.at.eat("=") {
            self.at = start;
            return self.other_line(name);
        }
        let value_start = self.at;
        let data = match self.value()? {
            Ok(data) => data,
            Err(cause) => {
                self.at = value_start;
                let source = self.at.statement()?;
                self.learn_from_call(source, start.line)?;
                Data::Unusable(cause)
            }
        };
        self.document.add(name, Some(start.line), data)
    }

    /// The outer error ends the reading. The inner one spoils this value alone.
    fn value(&mut self) -> Result<Result<Data, String>, Problem> {
        self.at.skip_blanks();
        let mut ahead = self.at;
        ahead.skip_blank_lines();
        if ahead.line > self.at.line && !ahead.rest.starts_with('[') {
            return printed::block(&mut self.at, &mut self.document);
        }
        self.at = ahead;
        literal::value(&mut self.at, &mut self.document)
    }

    /// A title, a command, or a line of a printed model.
    fn other_line(&mut self, first_name: &str) -> Result<(), Problem> {
        let line = Some(self.at.line);
        let source = self
            .at
            .take_while(|c| !matches!(c, '\n' | ';' | '%' | '#'))
            .trim();
        let lower = source.to_lowercase();
        let period = ["sample time:", "sampling time:"]
            .iter()
            .find_map(|label| lower.strip_prefix(label));
        if let Some(period) =
            period.and_then(|rest| number::parse_with_comma(rest.split_whitespace().next()?))
        {
            return self.document.add("Ts", line, Data::scalar(period));
        }
        if lower.starts_with("continuous-time") && lower.ends_with("model.") {
            return self.document.add("continuous", line, Data::Flag(true));
        }
        let mut words = source
            .split([' ', '\t', ',', '[', ']'])
            .filter(|word| !word.is_empty())
            .peekable();
        if words.peek().is_some() && words.all(|word| number::parse(word).is_some()) {
            return Err(
                "numbers that belong to no name: write each matrix like A = [1 2; 3 4];".into(),
            );
        }
        // A(1, 2) = 3, A *= 2 and [A, B] = f(x) change what the names before the sign hold.
        let after_name = source[first_name.len()..].trim_start();
        let changed: Vec<&str> = match source.split_once('=') {
            Some((targets, _)) if after_name.starts_with(',') || source.starts_with('[') => targets
                .split([' ', ',', '[', ']'])
                .filter(|name| !name.is_empty())
                .collect(),
            Some(_) if after_name.starts_with(['(', '[', '*', '/', '+', '-']) => vec![first_name],
            _ => Vec::new(),
        };
        for name in changed.into_iter().filter(|name| !name.is_empty()) {
            self.document
                .add(name, line, Data::Unusable(literal::NOT_EVALUATED.into()))?;
        }
        Ok(())
    }

    /// `ss(A, B, C, D, 0.1)` gives the period, and `ss(A, B, C, D)` says that A is continuous.
    fn learn_from_call(&mut self, source: &str, line: usize) -> Result<(), Problem> {
        let compact: String = source.split_whitespace().collect();
        let call = ["ss(A,B,C,", "StateSpace(A,B,C,"]
            .iter()
            .find_map(|call| compact.split_once(call));
        let Some((arguments, _)) = call.and_then(|(_, rest)| rest.split_once(')')) else {
            return Ok(());
        };
        match arguments
            .split_once(',')
            .map(|(_, period)| number::parse(period.trim_start_matches("dt=")))
        {
            None => self
                .document
                .add("continuous", Some(line), Data::Flag(true)),
            Some(Some(period)) => {
                self.document
                    .add("sample_time", Some(line), Data::scalar(period))
            }
            Some(None) => Ok(()),
        }
    }
}

impl<'a> Cursor<'a> {
    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.matches('\n').count();
        self.rest = rest;
        taken
    }

    fn take_while(&mut self, mut wanted: impl FnMut(char) -> bool) -> &'a str {
        self.take(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()))
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.rest.starts_with(text);
        if found {
            self.take(text.len());
        }
        found
    }

    fn rest_of_line(&mut self) -> &'a str {
        let line = self.take_while(|c| c != '\n');
        self.eat("\n");
        line
    }

    fn name(&mut self) -> &'a str {
        if !self.rest.starts_with(char::is_alphabetic) {
            return "";
        }
        self.take_while(|c| c.is_alphanumeric() || c == '_' || c == '.')
    }

    /// Skips spaces, comments and continuations, up to the end of the line.
    fn skip_blanks(&mut self) {
        loop {
            self.take_while(|c| c.is_whitespace() && c != '\n');
            if self.rest.starts_with("%{\n") {
                self.take(self.rest.find("%}").unwrap_or(self.rest.len()));
            } else if self.rest.starts_with(['%', '#']) {
                self.take_while(|c| c != '\n');
            } else if self.rest.starts_with("...") || self.rest.starts_with("\\\n") {
                self.rest_of_line();
            } else {
                return;
            }
        }
    }

    fn skip_blank_lines(&mut self) {
        self.skip_blanks();
        while self.eat("\n") {
            self.skip_blanks();
        }
    }

    /// Takes everything up to a semicolon or a line's end that is outside brackets.
    fn statement(&mut self) -> Result<&'a str, Problem> {
        let (start, mut depth) = (self.rest, 0usize);
        loop {
            self.skip_blanks();
            let next = self.rest.chars().next();
            match next {
                None if depth > 0 => return Err("a bracket that is never closed".into()),
                None | Some(';' | '\n') if depth == 0 => {
                    return Ok(&start[..start.len() - self.rest.len()]);
                }
                Some('[' | '(' | '{') => depth += 1,
                Some(']' | ')' | '}') => depth = depth.saturating_sub(1),
                _ => {}
            }
            self.take(next.map_or(0, char::len_utf8));
        }
    }
}
