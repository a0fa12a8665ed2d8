//! How a table is set: what separates its columns, and which of them are the measurements.

use std::borrow::Cow;

use crate::files::number;

/// Headers of columns that count time or rows, in lower case and without a unit.
const TIME_NAMES: [&str; 21] = [
    "",
    "t",
    "time",
    "times",
    "timestamp",
    "stamp",
    "datetime",
    "date",
    "elapsed",
    "sec",
    "secs",
    "seconds",
    "step",
    "steps",
    "k",
    "index",
    "sample",
    "unnamed",
    "zeit",
    "temps",
    "tiempo",
];

/// Of those, the ones that count rows or name days.
const NOT_SECONDS: [&str; 8] = [
    "", "step", "steps", "k", "index", "sample", "unnamed", "date",
];
/// PlotJuggler's first column.
const PLOTJUGGLER_TIME: &str = "__time";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Mark(char),
    Spaces,
    None,
}

pub(super) struct Layout {
    pub separator: Separator,
    pub width: usize,
    /// Where each measurement stands.
    pub columns: Vec<usize>,
    /// Whether the first column was left out only because there is one too many.
    pub guesses_time: bool,
    /// The column of the time, and its unit in s.
    pub clock: Option<(usize, f64)>,
    /// Whether a row may belong to another topic, and so leave every measurement empty.
    pub is_sparse: bool,
    has_header: bool,
}

impl Layout {
    /// The layout below `header`, if that is PlotJuggler's. It writes a row for each message of any topic.
    pub fn of_plotjuggler(
        header: &str,
        count: usize,
        chosen: &[String],
    ) -> Option<Result<Layout, String>> {
        let separator = Separator::possible(header)[0];
        let names: Vec<String> = separator
            .split(header)
            .iter()
            .map(|name| number::printable(name))
            .collect();
        if names.first()? != PLOTJUGGLER_TIME {
            return None;
        }
        let is_signal = |&column: &usize| {
            !names[column].contains("/header/") && !names[column].contains("/layout/")
        };
        let columns = match chosen {
            [] if names.iter().any(|name| signal_index(name).is_some()) => Ok(by_name(&names)),
            [] => Ok((1..names.len()).filter(is_signal).collect()),
            _ => pick(chosen, Some(&names), names.len()),
        };
        Some(columns.and_then(|columns| {
            require_count(columns.len(), count, Some(&names))?;
            Ok(Layout {
                separator,
                width: names.len(),
                columns,
                guesses_time: false,
                clock: Some((0, 1.0)),
                is_sparse: true,
                has_header: true,
            })
        }))
    }

    /// The ways to read `row` as `count` measurements, or why there is none.
    pub fn candidates(
        row: &str,
        headers: &[String],
        count: usize,
        chosen: &[String],
    ) -> Result<Vec<Layout>, String> {
        let (mut layouts, mut refusals) = (Vec::new(), Vec::new());
        for separator in Separator::possible(row) {
            match Layout::with(separator, row, headers, count, chosen) {
                Ok(layout) => layouts.push(layout),
                Err(cause) => refusals.push(cause),
            }
        }
        if let Some(index) = layouts.iter().position(|layout| layout.has_header) {
            return Ok(vec![layouts.swap_remove(index)]);
        }
        match layouts.first() {
            None => Err(refusals.swap_remove(0)),
            Some(first) if first.guesses_time && first.separator == Separator::Mark(',') => {
                Ok(layouts)
            }
            Some(_) => Ok(vec![layouts.swap_remove(0)]),
        }
    }

    /// Whether the first column grows by about the same from row to row.
    pub fn counts_up<'a>(&self, rows: impl Iterator<Item = &'a str>) -> bool {
        let firsts: Vec<Cow<str>> = rows
            .filter_map(|row| self.separator.split(row).into_iter().next())
            .collect();
        let Some(times) = firsts
            .iter()
            .map(|text| number::parse_with_comma(text))
            .collect::<Option<Vec<f64>>>()
        else {
            return firsts.iter().all(|text| text.contains(':')) && firsts.is_sorted();
        };
        let steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let mean = steps.iter().sum::<f64>() / steps.len() as f64;
        // Two rows always look evenly spaced.
        (steps.len() > 1 || times[0] == 0.0)
            && steps
                .iter()
                .all(|&step| step > 0.25 * mean && step < 4.0 * mean)
    }

    /// The decimal mark, if one of the row's measurements shows it beyond doubt.
    pub fn decimal_mark(&self, row: &str) -> Option<char> {
        let fields = self.separator.split(row);
        let mark = |text: &Cow<str>| {
            let mark = ['.', ','].into_iter().find(|&mark| text.contains(mark))?;
            (number::parse_with_comma(text).is_some() && !number::may_be_thousands(text, mark))
                .then_some(mark)
        };
        self.columns
            .iter()
            .filter_map(|&column| fields.get(column))
            .find_map(mark)
    }

    fn with(
        separator: Separator,
        row: &str,
        headers: &[String],
        count: usize,
        chosen: &[String],
    ) -> Result<Layout, String> {
        let fields = separator.split(row);
        let names = header(separator, headers, fields.len());
        let width = names.as_ref().map_or(fields.len(), Vec::len);
        let guesses_time = chosen.is_empty() && names.is_none() && width == count + 1;
        let columns: Vec<usize> = match &names {
            _ if !chosen.is_empty() => pick(chosen, names.as_deref(), width)?,
            Some(names) => by_name(names),
            None => (usize::from(guesses_time)..width).collect(),
        };
        require_count(columns.len(), count, names.as_deref())?;
        for &column in &columns {
            let text = fields.get(column).map_or("", |text| text);
            if number::parse_with_comma(text).is_none() {
                let cause = if text.is_empty() {
                    "is empty"
                } else {
                    "is not a number"
                };
                return Err(format!(
                    "column {}: '{}' {cause}",
                    column + 1,
                    number::excerpt(text)
                ));
            }
        }
        if guesses_time && !fields[0].contains(|c: char| c.is_ascii_digit()) {
            return Err(format!(
                "column 1: '{}' is not a time",
                number::excerpt(&fields[0])
            ));
        }
        Ok(Layout {
            separator,
            width,
            columns,
            guesses_time,
            clock: match &names {
                Some(names) => names
                    .iter()
                    .enumerate()
                    .find_map(|(column, name)| Some((column, time_unit(name)?))),
                // A column of whole numbers may count the steps.
                None => (guesses_time && fields[0].contains(['.', ','])).then_some((0, 1.0)),
            },
            is_sparse: false,
            has_header: names.is_some(),
        })
    }
}

impl Separator {
    /// Trimmed and unquoted, without the empty fields at the end.
    pub fn split(self, line: &str) -> Vec<Cow<'_, str>> {
        let mut fields: Vec<Cow<str>> = match self {
            Separator::Mark(mark) if line.contains('"') => quoted_fields(line, mark),
            Separator::Mark(mark) => line.split(mark).map(|field| field.trim().into()).collect(),
            Separator::Spaces => line
                .split_whitespace()
                .map(|field| field.trim_matches('"').into())
                .collect(),
            Separator::None => vec![line.trim().trim_matches('"').into()],
        };
        while fields.last().is_some_and(|field| field.is_empty()) {
            fields.pop();
        }
        fields
    }

    /// Likeliest first.
    fn possible(line: &str) -> Vec<Separator> {
        let bare: String = line.split('"').step_by(2).collect();
        if let Some(mark) = [';', '|'].into_iter().find(|&mark| bare.contains(mark)) {
            return vec![Separator::Mark(mark)];
        }
        let marks = ['\t', ',']
            .into_iter()
            .filter(|&mark| bare.contains(mark))
            .map(Separator::Mark);
        let spaced = line.trim().contains(char::is_whitespace);
        marks
            .chain([if spaced {
                Separator::Spaces
            } else {
                Separator::None
            }])
            .collect()
    }
}

/// Whether a line is a title or a header: no field of it is a number.
pub(super) fn is_words(line: &str, above: Option<&String>) -> bool {
    // Skipping a first row that has gone wrong would shift every step.
    let missing = ["n/a", "na", "null", "none", "missing", "error"];
    let has_number = line
        .split_whitespace()
        .any(|word| number::parse_with_comma(word).is_some());
    let below_header = above.is_some_and(|above| signal_index(above.trim()).is_some());
    let mut cells = line
        .split([',', ';', '\t'])
        .map(|cell| cell.trim_matches([' ', '"']).to_lowercase());
    if (below_header && has_number) || cells.all(|cell| missing.contains(&&*cell)) {
        return false;
    }
    let separator = Separator::possible(line)[0];
    let fields = separator.split(line);
    let is_number = |field: &Cow<str>| number::parse_with_comma(field).is_some();
    // pandas heads its index with nothing, and unnamed columns with their numbers.
    let numbered = fields.len() > 1
        && fields[0].is_empty()
        && (0..)
            .zip(&fields[1..])
            .all(|(index, field)| *field == index.to_string());
    let sentence = line
        .trim_start_matches(['"', ' '])
        .starts_with(char::is_alphabetic);
    match separator {
        // A title such as "Run 3", but not a row such as "nan 3".
        Separator::Spaces | Separator::None => sentence && !fields.first().is_some_and(is_number),
        Separator::Mark(_) => {
            numbered
                || (line.contains(char::is_alphabetic)
                    && !fields.iter().any(|field| starts_like_number(field))
                    && !fields.iter().any(is_number))
        }
    }
}

/// Whether a line with no rows below it could be the header of `count` measurements.
pub(super) fn names_columns(line: &str, count: usize) -> bool {
    let names = Separator::possible(line)[0].split(line);
    by_name(&names.into_iter().map(String::from).collect::<Vec<_>>()).len() == count
}

fn starts_like_number(field: &str) -> bool {
    let mut words = field.split_whitespace();
    words
        .next()
        .is_some_and(|word| number::parse_with_comma(word).is_some())
}

/// The line above the rows that names their columns. A title or a line of units may be as wide.
fn header(separator: Separator, lines: &[String], width: usize) -> Option<Vec<String>> {
    let names = |line: &String| {
        // One column's name may have spaces, but no other separator.
        let separator = match Separator::possible(line)[0] {
            mark @ Separator::Mark(_) if separator == Separator::None => mark,
            _ => separator,
        };
        separator
            .split(line)
            .iter()
            .map(|name| number::printable(name))
            .collect::<Vec<_>>()
    };
    let known = |names: &Vec<String>| {
        names
            .iter()
            .any(|name| is_time(name) || signal_index(name).is_some())
    };
    let wide: Vec<Vec<String>> = lines
        .iter()
        .rev()
        .take(3)
        .map(names)
        .filter(|names| names.len() >= width)
        .collect();
    let exact = |names: &&Vec<String>| names.len() == width;
    // A header wider than the first row shows that the row is short.
    let short_row =
        |names: &&Vec<String>| known(names) && separator != Separator::Spaces && wide.len() == 1;
    let best = wide
        .iter()
        .filter(exact)
        .find(|names| known(names) && (width > 1 || wide.len() == 1));
    best.or(wide.iter().find(exact))
        .or(wide.iter().find(short_row))
        .cloned()
}

/// y0, y1, … in that order if there are such, and otherwise whatever is not a time.
fn by_name(names: &[String]) -> Vec<usize> {
    let mut signals: Vec<(usize, usize)> = (0..names.len())
        .filter_map(|column| Some((signal_index(&names[column])?, column)))
        .collect();
    signals.sort();
    if signals.is_empty() {
        return (0..names.len())
            .filter(|&column| !is_time(&names[column]) || names.len() == 1)
            .collect();
    }
    signals.into_iter().map(|(_, column)| column).collect()
}

fn pick(chosen: &[String], names: Option<&[String]>, width: usize) -> Result<Vec<usize>, String> {
    let find = |wanted: &String| {
        let named = names.and_then(|names| {
            names
                .iter()
                .position(|name| name.eq_ignore_ascii_case(wanted.trim()))
        });
        let numbered = wanted
            .trim()
            .parse::<usize>()
            .ok()
            .filter(|number| (1..=width).contains(number));
        named.or(numbered.map(|number| number - 1)).ok_or_else(|| {
            let nearest = names.and_then(|names| {
                splitloop_params::nearest(wanted, names.iter().map(String::as_str))
            });
            let hint = nearest.map(|name| format!("; the nearest is '{name}'"));
            format!("has no column '{wanted}'{}", hint.unwrap_or_default())
        })
    };
    chosen.iter().map(find).collect()
}

/// The 1 of `y1`, `Y_1` or `y[1] (rad)`.
fn signal_index(name: &str) -> Option<usize> {
    let rest = name
        .strip_prefix(['y', 'Y'])?
        .trim_start_matches(['_', '[', '(', ' ']);
    rest.split(|c: char| !c.is_ascii_alphanumeric())
        .next()?
        .parse()
        .ok()
}

fn require_count(found: usize, count: usize, names: Option<&[String]>) -> Result<(), String> {
    if found == count {
        return Ok(());
    }
    let names = names.filter(|names| names.len() <= 12);
    let names = names.map(|names| format!(" (the header is {})", names.join(", ")));
    Err(format!(
        "has {found} columns of measurements, but the controller takes {count}{}: choose with --columns",
        names.unwrap_or_default()
    ))
}

/// In s, if the column is a time.
fn time_unit(name: &str) -> Option<f64> {
    let lower = name.to_lowercase();
    let mut words = lower
        .split(|c: char| !c.is_alphabetic())
        .filter(|word| !word.is_empty());
    if !is_time(name) || NOT_SECONDS.contains(&words.next().unwrap_or_default()) {
        return None;
    }
    match words.next() {
        None | Some("s" | "sec" | "secs" | "seconds") => Some(1.0),
        Some("ms") => Some(1e-3),
        Some("us" | "µs" | "μs") => Some(1e-6),
        Some("ns") => Some(1e-9),
        Some(_) => None,
    }
}

fn is_time(name: &str) -> bool {
    let name = name.trim_start_matches('_').to_lowercase();
    let (word, rest) = name.split_at(
        name.find(|c: char| !c.is_alphabetic())
            .unwrap_or(name.len()),
    );
    // t_s and "t (s)" are times, but t1 and t_2 are more likely temperatures.
    let numbered = rest
        .trim_start_matches(['_', ' '])
        .starts_with(|c: char| c.is_ascii_digit());
    TIME_NAMES.contains(&word) && !numbered && (name.is_empty() || !word.is_empty())
}

fn quoted_fields(line: &str, mark: char) -> Vec<Cow<'static, str>> {
    let mut builder = csv::ReaderBuilder::new();
    builder
        .has_headers(false)
        .delimiter(mark as u8)
        .trim(csv::Trim::All);
    let record = builder.from_reader(line.as_bytes()).into_records().next();
    let record = record.and_then(Result::ok).unwrap_or_default();
    record
        .iter()
        .map(|field| field.trim_matches('"').to_string().into())
        .collect()
}
