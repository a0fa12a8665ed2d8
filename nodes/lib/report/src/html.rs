//! The parts that Splitloop's pages are made of. A page is one file, with no script and no link.

pub use crate::chart::{Axis, Chart};

/// The start of a page, up to its headline. `class` is `good`, `bad` or empty, and colours that.
pub fn head(name: &str, setting: &str, class: &str, headline: &str) -> String {
    let [name, setting, headline] = [name, setting, headline].map(escape);
    let style = include_str!("style.css");
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Splitloop: {name}</title>
<style>{style}</style>
<p class="soft">Splitloop · {name} · {setting}</p>
<h1 class="{class}">{headline}</h1>
"#
    )
}

/// A table under a heading, or nothing if there are no rows. The cells are escaped.
pub fn table<const N: usize>(
    title: &str,
    heads: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let row = |cells: [String; N]| {
        cells
            .map(|cell| format!("<td>{}</td>", escape(&cell)))
            .concat()
    };
    let rows: String = rows
        .map(|cells| format!("<tr>{}</tr>\n", row(cells)))
        .collect();
    if rows.is_empty() {
        return rows;
    }
    let heads = heads.map(|head| format!("<th>{head}</th>")).concat();
    format!("<h2>{title}</h2>\n<table><tr>{heads}</tr>\n{rows}</table>\n")
}

/// Three significant digits, or all that a whole number has.
pub fn figure(value: f64) -> String {
    if value == 0.0 {
        return "0".into();
    }
    if !(1e-3..1e7).contains(&value.abs()) {
        return format!("{value:.2e}");
    }
    let decimals = (2.0 - value.abs().log10().floor()).max(0.0) as usize;
    let text = format!("{value:.decimals$}");
    if decimals == 0 {
        text
    } else {
        text.trim_end_matches('0').trim_end_matches('.').into()
    }
}

/// Makes text safe inside a page. Names and causes come from files that anyone may have written.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
