//! Finds the controller and the plant among a document's names, and reads their matrices.

use nalgebra::DVector;

use super::Problem;
use super::document::{Data, Item};
use super::lookup::{Lookup, Side};
use crate::{Controller, Matrix};
use splitloop_statespace::MAX_STATES;
use splitloop_statespace::Pid;

/// The names of one system: `sys.A`, `sys.B`, … or `Ac`, `Bc`, …
#[derive(Clone, PartialEq)]
pub(super) struct Group {
    pub prefix: String,
    suffix: &'static str,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    StateSpace,
    /// D alone.
    Direct,
    /// K, whose sign depends on a convention.
    Gain,
    Pid,
}

impl Group {
    /// `take` is the label of the one that the user wants.
    pub fn controller(lookup: &Lookup, take: Option<&str>) -> Result<Group, Problem> {
        let mut groups = Group::all(lookup);
        groups.retain(|group| !group.is_plant());
        let labels: Vec<String> = groups.iter().map(Group::label).collect();
        if labels.is_empty() {
            return Err(nothing_found(lookup));
        }
        if let Some(take) = take {
            groups.retain(|group| group.label().eq_ignore_ascii_case(take));
        } else if groups.iter().any(|group| group.prefix == "controller.") {
            groups.retain(|group| group.prefix == "controller.");
        }
        match <[Group; 1]>::try_from(groups) {
            Ok([group]) => Ok(group),
            _ => Err(format!(
                "say which is the controller with --take, which takes one of: {}",
                labels.join(", ")
            )
            .into()),
        }
    }

    /// In a file of its own, a plant needs no mark.
    pub fn plant(lookup: &Lookup, own_file: bool) -> Option<Group> {
        let mut groups = Group::all(lookup);
        groups.retain(|group| group.kind == Kind::StateSpace);
        let only = groups.first().filter(|_| own_file && groups.len() == 1);
        groups
            .iter()
            .find(|group| group.is_plant())
            .or(only)
            .cloned()
    }

    pub fn label(&self) -> String {
        self.name(match self.kind {
            Kind::StateSpace => "A",
            Kind::Direct => "D",
            Kind::Gain => "K",
            Kind::Pid => "kp",
        })
    }

    pub fn state_space(&self, lookup: &Lookup) -> Result<Controller, Problem> {
        let get = |name| lookup.get(&self.name(name));
        let need = |name| {
            get(name)?.ok_or_else(|| Problem::from(format!("{} is missing", self.name(name))))
        };
        if self.kind == Kind::Gain {
            return Ok(Controller::stateless(
                need("K")?.matrix(Side::Any, Side::Any)?,
            ));
        }
        let a = get("A")?.map_or(Ok(Matrix::zeros(0, 0)), Item::square)?;
        let n = a.nrows();
        if n == 0 {
            for item in [get("B")?, get("C")?, get("x0")?].into_iter().flatten() {
                if !item.finite()?.is_empty() {
                    return Err(item.problem(format!(
                        "needs a state, but {} is missing or empty",
                        self.name("A")
                    )));
                }
            }
            return Ok(Controller::stateless(
                need("D")?.matrix(Side::Any, Side::Any)?,
            ));
        }
        if n > MAX_STATES {
            return Err(need("A")?.problem(format!(
                "{n} states are more than the limit of {MAX_STATES}"
            )));
        }
        if let Some(e) = get("E")?.filter(|e| {
            e.finite()
                .is_ok_and(|e| e.shape() == (n, n) && !e.is_identity(0.0))
        }) {
            return Err(
                e.problem("descriptor systems are not supported: use ssdata's explicit form")
            );
        }
        let state = Side::Is(n, "state");
        let (b, c) = (
            need("B")?.matrix(state, Side::Any)?,
            need("C")?.matrix(Side::Any, state)?,
        );
        if b.ncols().max(c.nrows()) > splitloop_common::Dims::MAX {
            return Err(format!(
                "more than the limit of {} inputs or outputs",
                splitloop_common::Dims::MAX
            )
            .into());
        }
        let d = match get("D")? {
            // MATLAB lets 0 stand for a zero matrix of any size.
            Some(d) if !matches!(d.finite()?.as_slice(), [] | [0.0]) => d.matrix(
                Side::Is(c.nrows(), "row of C"),
                Side::Is(b.ncols(), "column of B"),
            )?,
            _ => Matrix::zeros(c.nrows(), b.ncols()),
        };
        let x0 = match get("x0")?.map(|item| (item, item.list())) {
            None => DVector::zeros(n),
            Some((item, list)) => match list? {
                list if list.len() == n => DVector::from_vec(list),
                list if matches!(list[..], [] | [0.0]) => DVector::zeros(n),
                list => {
                    return Err(item.problem(format!(
                        "has {} entries, but there are {n} states",
                        list.len()
                    )));
                }
            },
        };
        Ok(Controller { a, b, c, d, x0 })
    }

    /// Parallel form (kp, ki, kd, and tf or Simulink's N = 1/tf), or standard form (kp, ti, td, and tf
    /// or N = td/tf). A list gives a value for each channel.
    pub fn pid(&self, lookup: &Lookup) -> Result<Vec<Pid>, Problem> {
        let get = |name| lookup.get(&self.name(name));
        for (one, other) in [("ki", "ti"), ("kd", "td"), ("tf", "N")] {
            if let (Some(_), Some(item)) = (get(one)?, get(other)?) {
                return Err(item.problem(format!("says the same as {one}: give one of them")));
            }
        }
        let mut lists = Vec::new();
        for name in ["kp", "ki", "kd", "ti", "td", "tf", "N"] {
            lists.push(
                get(name)?
                    .map(|item| item.list().map(|list| (item, list)))
                    .transpose()?,
            );
        }
        let channels = lists
            .iter()
            .flatten()
            .map(|(_, list)| list.len())
            .max()
            .unwrap_or(1);
        let odd = |list: &[f64]| list.is_empty() || (list.len() != 1 && list.len() != channels);
        if let Some((item, list)) = lists.iter().flatten().find(|(_, list)| odd(list)) {
            return Err(item.problem(format!(
                "has {} entries: give one, or one for each channel",
                list.len()
            )));
        }
        if 2 * channels > MAX_STATES {
            return Err(format!("more than the limit of {} PID channels", MAX_STATES / 2).into());
        }
        let channel = |index: usize| {
            let [kp, ki, kd, ti, td, tf, n] = std::array::from_fn(|gain| {
                lists[gain]
                    .as_ref()
                    .map(|(_, list)| list[index % list.len()])
            });
            let (kp, nonzero) = (kp.unwrap_or(0.0), |value: &f64| *value != 0.0);
            Pid {
                kp,
                ki: ki.or(ti.filter(nonzero).map(|ti| kp / ti)).unwrap_or(0.0),
                kd: kd.or(td.map(|td| kp * td)).unwrap_or(0.0),
                tf: tf
                    .or(n.filter(nonzero).map(|n| td.unwrap_or(1.0) / n))
                    .unwrap_or(0.0),
            }
        };
        Ok((0..channels).map(channel).collect())
    }

    fn name(&self, matrix: &str) -> String {
        format!("{}{matrix}{}", self.prefix, self.suffix)
    }

    fn is_plant(&self) -> bool {
        self.prefix.ends_with("plant.") || self.suffix.ends_with('p')
    }

    fn all(lookup: &Lookup) -> Vec<Group> {
        const SUFFIXES: [&str; 8] = ["c", "k", "d", "p", "_c", "_k", "_d", "_p"];
        const MOST: usize = 50;
        let mut groups: Vec<Group> = Vec::new();
        for key in &lookup.keys {
            let (prefix, leaf) = key.split_at(key.rfind('.').map_or(0, |dot| dot + 1));
            let has = |name: &str| lookup.has(&format!("{prefix}{name}"));
            let suffix = SUFFIXES
                .into_iter()
                .find(|&suffix| leaf.strip_prefix('a') == Some(suffix));
            let (suffix, kind) = match (leaf, suffix) {
                (_, Some(suffix)) if has(&format!("b{suffix}")) => (suffix, Kind::StateSpace),
                ("a", _) => ("", Kind::StateSpace),
                ("d", _) if !has("a") => ("", Kind::Direct),
                ("k", _) if !prefix.ends_with("format.") => ("", Kind::Gain),
                ("kp" | "ki" | "kd", _) => ("", Kind::Pid),
                _ => continue,
            };
            let group = Group {
                prefix: prefix.into(),
                suffix,
                kind,
            };
            if !groups.contains(&group) && groups.len() < MOST {
                groups.push(group);
            }
        }
        groups
    }
}

fn nothing_found(lookup: &Lookup) -> Problem {
    let expected = "no controller found: expected A, B, C and D, or D or K alone, or kp, ki and kd";
    let unusable = lookup.unused().find_map(|item| match &item.data {
        Data::Unusable(cause) => Some(item.problem(format!("{cause} ({expected})"))),
        _ => None,
    });
    unusable.unwrap_or_else(|| match super::name_list(lookup.unused()) {
        Some(names) => format!("{expected}; the file has {names}").into(),
        None => expected.into(),
    })
}
