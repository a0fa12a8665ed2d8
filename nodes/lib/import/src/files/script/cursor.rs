//! A place in a script, and the rules for what is a comment there.

use crate::files::Problem;
use crate::files::document::Document;

/// The language of a text.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::files) enum Dialect {
    Matlab,
    Python,
    /// Pasted from either, perhaps with titles and printed output.
    Unknown,
}

#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    pub rest: &'a str,
    pub line: usize,
    pub dialect: Dialect,
}

/// A word or a sign of a statement that is not a plain assignment.
#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    pub text: &'a str,
    pub kind: TokenKind,
    /// The brackets that are open around it. A bracket itself counts as outside.
    pub depth: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum TokenKind {
    /// With its dots, as in `np.array`.
    Name,
    /// What stands between quotes.
    Quoted,
    Sign,
}

impl<'a> Cursor<'a> {
    pub fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.matches('\n').count();
        self.rest = rest;
        taken
    }

    pub fn take_while(&mut self, mut wanted: impl FnMut(char) -> bool) -> &'a str {
        self.take(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()))
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.rest.starts_with(text);
        if found {
            self.take(text.len());
        }
        found
    }

    /// Takes an equals sign that is not half of a comparison.
    pub fn eat_equals(&mut self) -> bool {
        !self.rest.starts_with("==") && self.eat("=")
    }

    pub fn rest_of_line(&mut self) -> &'a str {
        let line = self.take_while(|c| c != '\n');
        self.eat("\n");
        line
    }

    pub fn name(&mut self) -> &'a str {
        if !self
            .rest
            .starts_with(|c: char| c.is_alphabetic() || c == '_')
        {
            return "";
        }
        let mut ahead = *self;
        let name = ahead.take_while(|c| c.is_alphanumeric() || c == '_' || c == '.');
        self.take(name.trim_end_matches('.').len())
    }

    /// Skips spaces, comments and continuations, up to the end of the line.
    pub fn skip_blanks(&mut self) {
        let percent = self.dialect != Dialect::Python;
        loop {
            self.take_while(|c| c.is_whitespace() && c != '\n');
            if percent && is_marker(self.rest, '{') {
                self.skip_block_comment();
            } else if self.dialect == Dialect::Unknown && self.rest.starts_with("/*") {
                self.take_through("*/");
            } else if self.rest.starts_with('#') || (percent && self.rest.starts_with('%')) {
                self.take_while(|c| c != '\n');
            } else if (percent && self.rest.starts_with("...")) || self.rest.starts_with("\\\n") {
                self.rest_of_line();
            } else {
                return;
            }
        }
    }

    pub fn skip_blank_lines(&mut self) {
        self.skip_blanks();
        while self.eat("\n") {
            self.skip_blanks();
        }
    }

    /// Takes the text between quotes, if one starts here. Only triple quotes span lines.
    pub fn quoted(&mut self) -> Option<&'a str> {
        let triple = ["\"\"\"", "'''"].into_iter();
        let mut triple = triple.filter(|_| self.dialect != Dialect::Matlab);
        if let Some(quotes) = triple.find(|quotes| self.rest.starts_with(quotes)) {
            self.take(quotes.len());
            return Some(self.take_through(quotes));
        }
        let quote = self.rest.chars().next().filter(|c| "'\"".contains(*c))?;
        self.take(1);
        let (escapes, mut escaped) = (self.dialect == Dialect::Python, false);
        let text = self.take_while(|c| {
            let inside = escaped || (c != quote && c != '\n');
            escaped = escapes && !escaped && c == '\\';
            inside
        });
        self.eat(&quote.to_string());
        Some(text)
    }

    /// Takes a statement up to one of `ends` outside brackets, and leaves its numbers out.
    /// `None` if a bracket is never closed.
    pub fn tokens(
        &mut self,
        ends: &[char],
        document: &mut Document,
    ) -> Result<Option<Vec<Token<'a>>>, Problem> {
        let (mut tokens, mut depth) = (Vec::new(), 0usize);
        // Straight after a value, MATLAB's apostrophe transposes it.
        let mut after_value = false;
        loop {
            let before = self.rest.len();
            self.skip_blanks();
            after_value &= before == self.rest.len() && self.dialect != Dialect::Python;
            let Some(next) = self.rest.chars().next() else {
                return Ok((depth == 0).then_some(tokens));
            };
            if depth == 0 && ends.contains(&next) {
                return Ok(Some(tokens));
            }
            let (text, kind) = if next.is_ascii_digit() {
                self.take_while(|c| c.is_alphanumeric() || c == '_');
                after_value = true;
                continue;
            } else if next.is_alphabetic() || next == '_' {
                (self.name(), TokenKind::Name)
            } else if let Some(text) = (next != '\'' || !after_value)
                .then(|| self.quoted())
                .flatten()
            {
                (text, TokenKind::Quoted)
            } else {
                let compares = "=<>~!".contains(next) && self.rest[1..].starts_with('=');
                (
                    self.take(next.len_utf8() + usize::from(compares)),
                    TokenKind::Sign,
                )
            };
            after_value =
                kind == TokenKind::Name || (kind == TokenKind::Sign && ")]}.'".contains(next));
            if kind == TokenKind::Sign && ")]}".contains(next) {
                depth = depth.saturating_sub(1);
            }
            if kind != TokenKind::Sign || depth == 0 || !".,;-+\n".contains(next) {
                document.reserve(1, 1)?;
                tokens.push(Token { text, kind, depth });
            }
            if kind == TokenKind::Sign && "([{".contains(next) {
                depth += 1;
            }
        }
    }

    /// Takes everything up to and including `end`, and returns what stood before it.
    fn take_through(&mut self, end: &str) -> &'a str {
        let text = self.take(self.rest.find(end).unwrap_or(self.rest.len()));
        self.eat(end);
        text
    }

    /// `%{` and `%}` each stand alone on a line, and they nest.
    fn skip_block_comment(&mut self) {
        let mut depth = 0;
        while !self.rest.is_empty() {
            let line = self.take_while(|c| c != '\n').trim_start();
            if is_marker(line, '{') {
                depth += 1;
            } else if is_marker(line, '}') {
                depth -= 1;
            }
            if depth == 0 {
                return;
            }
            self.eat("\n");
        }
    }
}

impl Token<'_> {
    pub fn is(&self, sign: &str) -> bool {
        self.kind == TokenKind::Sign && self.text == sign
    }

    pub fn is_name(&self) -> bool {
        self.kind == TokenKind::Name
    }
}

/// Whether the rest of the line is `%` or `#`, and then this brace.
fn is_marker(text: &str, brace: char) -> bool {
    let rest = text
        .strip_prefix(['%', '#'])
        .and_then(|rest| rest.strip_prefix(brace));
    rest.map(|rest| rest.trim_start_matches([' ', '\t']))
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('\n'))
}
