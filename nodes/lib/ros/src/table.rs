//! A node's declared parameters as a Markdown table.

use splitloop_params::{Kind, Params, Spec};

pub fn parameters(specs: impl IntoIterator<Item = Spec>) -> String {
    let mut lines = vec![
        "| parameter | type | default | live | description |".into(),
        "|---|---|---|---|---|".into(),
    ];
    lines.extend(Params::new(specs).specs().iter().map(row));
    lines.join("\n")
}

fn row(spec: &Spec) -> String {
    let kind = match spec.kind {
        Kind::Bool => "boolean",
        Kind::Integer => "integer",
        Kind::Number => "number",
        Kind::Text => "text",
        Kind::Numbers => "numbers",
        Kind::Integers => "integers",
        Kind::Texts => "texts",
    };
    let kind = match spec.range {
        Some((low, high)) => format!("{kind}, {} to {}", short(low), short(high)),
        None if spec.choices.is_empty() => kind.into(),
        None => format!("`{}`", spec.choices.join("`, `")),
    };
    let live = if spec.tunable { "yes" } else { "no" };
    let description = spec.description.trim_end_matches('.').replace('|', "\\|");
    let Spec { name, default, .. } = spec;
    format!("| `{name}` | {kind} | `{default}` | {live} | {description}. |")
}

fn short(number: f64) -> String {
    let (plain, scientific) = (number.to_string(), format!("{number:e}"));
    if plain.len() > 7 && scientific.len() < plain.len() {
        scientific
    } else {
        plain
    }
}
