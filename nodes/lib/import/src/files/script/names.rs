//! Gives a script's names their values, and takes those away when they stop being certain.

use std::collections::{HashMap, HashSet};

use super::calls::Call;
use super::cursor::{Token, TokenKind};
use super::{Reader, vocabulary};
use crate::files::document::Data;
use crate::files::{Problem, number};

/// The names that one loop can run over.
const MAX_VIEWS: usize = 64;
pub(super) const UNDER_CONTROL_FLOW: &str = "is set in a branch or a loop, or after a return";

/// What earlier statements have shown of the script's names.
#[derive(Default)]
pub(super) struct Names {
    /// The script's own functions.
    pub functions: HashSet<String>,
    /// Those of them that make a system.
    pub makers: HashSet<String>,
    /// Those of them that change an argument.
    pub mutators: HashSet<String>,
    /// Names that stand for a system without being a candidate: the symbols `s` and `z`, and conversions.
    pub symbols: HashSet<String>,
    /// Lists and arrays, which Python changes in place.
    pub arrays: HashSet<String>,
    /// After Python's `M = A`, a change to M is a change to A.
    pub views: HashMap<String, Vec<String>>,
}

impl Reader<'_> {
    pub(super) fn assign_literal(
        &mut self,
        name: &str,
        data: Data,
        source: &str,
        line: usize,
    ) -> Result<(), Problem> {
        if source.contains(['[', '(']) {
            self.names.arrays.insert(name.into());
        }
        if self.blocks.is_certain() {
            self.assign(name, data, line)
        } else {
            self.assign_computed(name, UNDER_CONTROL_FLOW, false, line)
        }
    }

    pub(super) fn assign_system(
        &mut self,
        name: &str,
        call: Call,
        line: usize,
    ) -> Result<(), Problem> {
        self.mark_maker();
        if !self.blocks.is_certain() {
            return self.assign_computed(name, UNDER_CONTROL_FLOW, true, line);
        }
        self.assign(name, Data::Object(call.class.into()), line)?;
        let name = self.scoped(name);
        for (field, data) in call.fields {
            self.document
                .add(&format!("{name}.{field}"), Some(line), data)?;
        }
        Ok(())
    }

    pub(super) fn assign_computed(
        &mut self,
        name: &str,
        cause: &str,
        is_system: bool,
        line: usize,
    ) -> Result<(), Problem> {
        self.assign(name, Data::computed(cause, is_system), line)
    }

    /// Spoils a name, if it has been given a value.
    pub(super) fn change(&mut self, name: &str, cause: &str, line: usize) -> Result<(), Problem> {
        let scoped = self.scoped(name);
        self.spoil(&scoped, cause, line)
    }

    /// The value that a name has here: its function's, or else the script's.
    pub(super) fn value_of(&mut self, name: &str) -> Option<Data> {
        let scoped = self.scoped(name);
        self.document
            .latest(&scoped)
            .or_else(|| self.document.latest(name))
    }

    pub(super) fn is_system(&mut self, name: &str) -> bool {
        let scoped = self.scoped(name);
        self.names.symbols.contains(name)
            || self.document.is_system(&scoped)
            || self.document.is_system(name)
    }

    pub(super) fn mark_maker(&mut self) {
        if let Some(function) = self.blocks.scope() {
            self.names.makers.insert(function.into());
        }
    }

    pub(super) fn note_view(&mut self, name: &str, expression: &[Token]) {
        let Some(first) = expression.first().filter(|first| first.is_name()) else {
            return;
        };
        if matches!(name, "s" | "z") && vocabulary::makes_system(first.text.trim_end_matches(".s"))
        {
            self.names.symbols.insert(name.into());
        }
        let computes = |token: &Token| {
            token.depth == 0 && token.kind == TokenKind::Sign && !"[]()".contains(token.text)
        };
        if !expression.iter().any(computes) && !first.text.ends_with(".copy") {
            self.add_views(name, &[*first]);
        }
    }

    /// Records that `name` may stand for any array or system among the tokens.
    pub(super) fn add_views(&mut self, name: &str, tokens: &[Token]) {
        let mut viewed = Vec::new();
        for token in tokens
            .iter()
            .filter(|token| token.is_name())
            .take(MAX_VIEWS)
        {
            viewed.extend(self.behind(token.text.split('.').next().unwrap_or_default()));
        }
        viewed.retain(|name| self.names.arrays.contains(name) || self.document.is_system(name));
        viewed.sort();
        viewed.dedup();
        if self.is_python && !viewed.is_empty() {
            self.names.views.insert(name.into(), viewed);
        }
    }

    fn behind(&self, name: &str) -> Vec<String> {
        self.names
            .views
            .get(name)
            .cloned()
            .unwrap_or_else(|| vec![name.into()])
    }

    /// A change in place. In Python it reaches through views, arguments and functions.
    pub(super) fn mutate(&mut self, name: &str, cause: &str, line: usize) -> Result<(), Problem> {
        for name in self.behind(name) {
            let scoped = self.scoped(&name);
            if let Some(function) = self.blocks.function().filter(|_| self.is_python) {
                if function.parameters.contains(&&*name) {
                    self.names.mutators.insert(function.name.into());
                } else if !self.document.has(&scoped) {
                    // The script may give it its value further down, before it calls this function.
                    self.document
                        .add_local(&name, line, Data::computed(cause, false))?;
                }
            }
            self.spoil(&scoped, cause, line)?;
        }
        Ok(())
    }

    fn spoil(&mut self, name: &str, cause: &str, line: usize) -> Result<(), Problem> {
        if !self.document.is_written_out(name) {
            return Ok(());
        }
        let (cause, is_system) = (cause.into(), self.document.is_system(name));
        self.document
            .add(name, Some(line), Data::Computed { cause, is_system })
    }

    fn assign(&mut self, name: &str, data: Data, line: usize) -> Result<(), Problem> {
        // Setting a property of a system or of an array changes it.
        if let Some((owner, property)) = name.rsplit_once('.') {
            if vocabulary::is_label(property) && self.is_system(owner) {
                return Ok(());
            }
            if self.is_system(owner)
                || self.names.arrays.contains(owner)
                || self.names.views.contains_key(owner)
            {
                let cause = format!("has its {} set afterwards", number::excerpt(property));
                return self.mutate(owner, &cause, line);
            }
        }
        let is_global = self
            .blocks
            .function()
            .is_some_and(|function| function.globals.contains(&name));
        if is_global && self.blocks.scope().is_some() {
            let data = Data::computed("is a global that a function sets", false);
            return self.document.add(name, Some(line), data);
        }
        match self.blocks.scope() {
            Some(scope) => self
                .document
                .add_local(&format!("{scope}.{name}"), line, data),
            None => self.document.add(name, Some(line), data),
        }
    }

    /// A function's names stand under its own, as a struct's fields do.
    pub(super) fn scoped(&mut self, name: &str) -> String {
        match self.blocks.scope() {
            Some(scope) => format!("{scope}.{name}"),
            None => name.into(),
        }
    }
}
