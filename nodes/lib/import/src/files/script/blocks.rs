//! Where a statement stands: in a branch or loop, in a function, or after a `return`.

use super::cursor::{Cursor, Dialect, Token};
use super::{Reader, literal, vocabulary};
use crate::files::Problem;
use crate::files::document::{MAX_DEPTH, too_deep};

#[derive(Default)]
pub(super) struct Blocks<'a> {
    open: Vec<Block<'a>>,
    /// The indentation of the line that is being read.
    indent: usize,
    /// Whether the script may have ended by now.
    may_have_ended: bool,
}

struct Block<'a> {
    /// For Python, the indentation of its first line. MATLAB's blocks last until an `end`.
    indent: Option<usize>,
    kind: Kind<'a>,
}

enum Kind<'a> {
    /// It always runs, once.
    Certain,
    Branch,
    Function(Function<'a>),
}

pub(super) struct Function<'a> {
    /// Empty for the function that a MATLAB file consists of, whose names count as the file's.
    pub name: &'a str,
    pub parameters: Vec<&'a str>,
    pub globals: Vec<&'a str>,
    may_have_returned: bool,
}

impl<'a> Blocks<'a> {
    pub fn start_line(&mut self, indent: usize) {
        self.indent = indent;
        let has_ended = |block: &Block| block.indent.is_some_and(|own| own >= indent);
        if let Some(first) = self.open.iter().position(has_ended) {
            self.open.truncate(first);
        }
    }

    /// Whether a statement here runs exactly once whenever its function, or the script, does.
    pub fn is_certain(&self) -> bool {
        for block in self.open.iter().rev() {
            match &block.kind {
                Kind::Certain => {}
                Kind::Branch => return false,
                Kind::Function(function) => return !function.may_have_returned,
            }
        }
        !self.may_have_ended
    }

    /// The innermost function.
    pub fn function(&mut self) -> Option<&mut Function<'a>> {
        self.open
            .iter_mut()
            .rev()
            .find_map(|block| match &mut block.kind {
                Kind::Function(function) => Some(function),
                _ => None,
            })
    }

    /// The name of the innermost function that has names of its own.
    pub fn scope(&mut self) -> Option<&'a str> {
        self.function()
            .map(|function| function.name)
            .filter(|name| !name.is_empty())
    }

    pub fn stop(&mut self) {
        match self.function() {
            Some(function) => function.may_have_returned = true,
            None => self.may_have_ended = true,
        }
    }

    fn push(&mut self, kind: Kind<'a>, indented: bool) -> Result<(), Problem> {
        if self.open.len() == MAX_DEPTH {
            return Err(too_deep());
        }
        let indent = indented.then_some(self.indent);
        self.open.push(Block { indent, kind });
        Ok(())
    }
}

impl<'a> Reader<'a> {
    /// Reads the statement that begins at `start` with `word`, if it opens or closes a block.
    pub(super) fn keyword(&mut self, word: &str, start: Cursor<'a>) -> Result<bool, Problem> {
        let dialect = self.at.dialect;
        if dialect != Dialect::Matlab && self.python_header(word, start)? {
            return Ok(true);
        }
        if dialect == Dialect::Python {
            return Ok(false);
        }
        match word {
            _ if vocabulary::ENDS.contains(&word) => drop(self.blocks.open.pop()),
            "else" | "otherwise" | "unwind_protect_cleanup" => {}
            "elseif" | "case" | "catch" => {
                let tokens = self.at.tokens(&[';', ',', '\n'], &mut self.document)?;
                let tokens = tokens.ok_or("a bracket that is never closed")?;
                self.apply_effects_in_header(&tokens, start.line)?;
            }
            "try" | "do" | "unwind_protect" => self.blocks.push(Kind::Branch, false)?,
            "if" | "for" | "parfor" | "while" | "switch" | "arguments" | "function" => {
                let after_word = self.at;
                let tokens = self.at.tokens(&[';', ',', '\n'], &mut self.document)?;
                let tokens = tokens.ok_or("a bracket that is never closed")?;
                if word == "for" && !tokens.iter().any(|token| token.is("=")) {
                    // A title, such as "for the left arm".
                    self.at = after_word;
                    return Ok(false);
                }
                if word == "function" {
                    self.open_function(&tokens, false, start.line)?;
                } else {
                    self.open_branch(word, &tokens, false, start.line)?;
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn python_header(&mut self, word: &str, start: Cursor<'a>) -> Result<bool, Problem> {
        if !vocabulary::BRANCHES.contains(&word)
            && !matches!(word, "def" | "class" | "with" | "async")
        {
            return Ok(false);
        }
        let mut ahead = self.at;
        let tokens = ahead.tokens(&[':', ';', '\n'], &mut self.document)?;
        let tokens = tokens.ok_or("a bracket that is never closed")?;
        // The colon of MATLAB's `for k = 1:n` comes after an equals sign.
        if tokens.iter().any(|token| token.depth == 0 && token.is("=")) || !ahead.eat(":") {
            return Ok(false);
        }
        self.at = ahead;
        let texts: Vec<&str> = tokens.iter().map(|token| token.text).collect();
        match word {
            "def" | "class" | "async" => self.open_function(&tokens, true, start.line)?,
            "with" => self.blocks.push(Kind::Certain, true)?,
            "if" if texts == ["__name__", "==", "__main__"] => {
                self.blocks.push(Kind::Certain, true)?
            }
            _ => self.open_branch(word, &tokens, true, start.line)?,
        }
        Ok(true)
    }

    fn open_branch(
        &mut self,
        word: &str,
        mut header: &[Token<'a>],
        indented: bool,
        line: usize,
    ) -> Result<(), Problem> {
        self.blocks.push(Kind::Branch, indented)?;
        if word.ends_with("for") {
            let ends_variables = |token: &Token| token.is("=") || token.text == "in";
            let count = header.iter().position(ends_variables).unwrap_or(0);
            for variable in header[..count].iter().filter(|token| token.is_name()) {
                self.change(variable.text, "is the variable of a loop", line)?;
                self.add_views(variable.text, &header[count..]);
            }
            header = header.get(count + 1..).unwrap_or_default();
        }
        self.apply_effects_in_header(header, line)
    }

    fn open_function(
        &mut self,
        header: &[Token<'a>],
        indented: bool,
        line: usize,
    ) -> Result<(), Problem> {
        let after_outputs = header
            .iter()
            .position(|token| token.depth == 0 && token.is("="));
        let header = &header[after_outputs.map_or(0, |equals| equals + 1)..];
        let names = header
            .iter()
            .filter(|token| token.is_name() && token.text != "def");
        let mut names = names.map(|token| token.text);
        let mut name = names.next().unwrap_or("function");
        self.names.functions.insert(name.into());
        if !indented {
            // A MATLAB function needs no `end` before the next one.
            let is_first = self.document.items.is_empty() && self.names.functions.len() == 1;
            self.blocks.open.clear();
            if is_first {
                name = "";
            }
        }
        let parameters: Vec<&str> = names.take(256).collect();
        let function = Function {
            name,
            parameters: parameters.clone(),
            globals: Vec::new(),
            may_have_returned: false,
        };
        self.blocks.push(Kind::Function(function), indented)?;
        for parameter in parameters {
            self.assign_computed(parameter, literal::NOT_EVALUATED, false, line)?;
        }
        Ok(())
    }
}
