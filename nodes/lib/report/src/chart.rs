//! Charts as inline SVG. Colours come from the classes in `style.css`.

use crate::html::escape;
use crate::trace::Trace;

const LEFT: f64 = 58.0;
const RIGHT: f64 = 14.0;
const TOP: f64 = 24.0;
const BOTTOM: f64 = 20.0;

/// The range of values along one side of a chart.
#[derive(Clone, Copy)]
pub struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
    /// Follows each tick's number.
    unit: &'static str,
}

/// One chart. Draw on it, then [`finish`](Chart::finish) it. A `class` names a style of the page.
pub struct Chart {
    x: Axis,
    y: Axis,
    /// Of the plotting area.
    width: f64,
    height: f64,
    title: String,
    body: String,
}

impl Axis {
    /// A linear axis with exactly these ends. `unit` follows each tick's number.
    pub fn exact(low: f64, high: f64, unit: &'static str) -> Axis {
        Axis {
            low,
            high,
            logarithmic: false,
            unit,
        }
    }

    /// With some room around the values, even if they are all the same.
    pub fn around((low, high): (f64, f64)) -> Axis {
        let size = low.abs().max(high.abs());
        let room = if size < 1e-300 {
            1.0
        } else {
            (0.08 * (high - low)).max(1e-4 * size)
        };
        Axis::exact(low - room, high + room, "")
    }

    /// A logarithmic axis. Both ends must be positive.
    pub fn logarithmic(low: f64, high: f64) -> Axis {
        Axis {
            low,
            high,
            logarithmic: true,
            unit: "",
        }
    }

    /// The same axis with this unit after each tick's number.
    pub fn with_unit(self, unit: &'static str) -> Axis {
        Axis { unit, ..self }
    }

    /// 0 at the low end and 1 at the high end.
    pub fn share(&self, value: f64) -> f64 {
        if self.logarithmic {
            (value / self.low).ln() / (self.high / self.low).ln()
        } else {
            (value - self.low) / (self.high - self.low)
        }
    }

    /// Round values with their labels, at most about `most` of them.
    fn ticks(&self, most: f64) -> Vec<(f64, String)> {
        let ticks: Vec<(f64, f64)> = if self.logarithmic {
            let (first, last) = (
                self.low.log10().floor().max(-12.0),
                self.high.log10().min(12.0),
            );
            let sparse = 3.0 * (self.high / self.low).log10() > most;
            let factors: &[f64] = if sparse { &[1.0] } else { &[1.0, 2.0, 5.0] };
            let decades = (first as i32..=last as i32).map(|power| 10f64.powi(power));
            decades
                .flat_map(|decade| factors.iter().map(move |factor| (factor * decade, decade)))
                .collect()
        } else {
            let least = (self.high - self.low) / most;
            let decade = 10f64.powf(least.log10().floor());
            let steps = [1.0, 2.0, 5.0].map(|factor| factor * decade);
            let step = steps
                .into_iter()
                .find(|step| *step >= least)
                .unwrap_or(10.0 * decade);
            let first = (self.low / step).ceil();
            (0..=most as u32)
                .map(|index| ((first + f64::from(index)) * step, step))
                .collect()
        };
        let inside = ticks
            .into_iter()
            .filter(|(value, _)| (-1e-9..=1.0 + 1e-9).contains(&self.share(*value)));
        inside
            .map(|(value, step)| (value, tick_label(value, step) + self.unit))
            .collect()
    }
}

impl Chart {
    /// `width` and `height` include the title and the ticks.
    pub fn new(title: &str, (width, height): (f64, f64), x: Axis, y: Axis) -> Chart {
        let (width, height) = (width - LEFT - RIGHT, height - TOP - BOTTOM);
        Chart {
            x,
            y,
            width,
            height,
            title: escape(title),
            body: String::new(),
        }
    }

    pub(crate) fn trace(&mut self, trace: &Trace, class: &str) {
        let mut path = String::new();
        for stretch in trace.stretches() {
            path.push('M');
            for bucket in stretch {
                let mut points = [bucket.low, bucket.high];
                points.sort_by(|a, b| a.0.total_cmp(&b.0));
                // A lone point is given twice, which draws a dot.
                let single = bucket.low == bucket.high && stretch.len() > 1;
                for (time, value) in &points[usize::from(single)..] {
                    path += &format!("{:.1},{:.1} ", self.left(*time), self.top(*value));
                }
            }
        }
        self.path(&path, class);
    }

    /// A line through these points. Those that are not finite are left out.
    pub fn line(&mut self, points: &[(f64, f64)], class: &str) {
        let mut path = String::from("M");
        for (x, y) in points.iter().filter(|(x, y)| (x + y).is_finite()) {
            path += &format!("{:.1},{:.1} ", self.left(*x), self.top(*y));
        }
        self.path(&path, class);
    }

    /// A bar from the bottom, between two shares of the width. The smallest still shows.
    pub fn bar(&mut self, (from, to): (f64, f64), value: f64, class: &str, tip: &str) {
        let height = (self.height - self.top(value)).clamp(2.0, self.height);
        self.body += &format!(
            r#"<rect class="bar {class}" x="{:.1}" y="{:.1}" width="{:.1}" height="{height:.1}"><title>{}</title></rect>"#,
            from * self.width,
            self.height - height,
            ((to - from) * self.width - 1.0).max(1.5),
            escape(tip)
        );
    }

    /// A short stroke down from the top edge.
    pub fn flag(&mut self, x: f64, class: &str) {
        self.body += &format!(
            r#"<path class="trace {class}" d="M{:.1},1v9"/>"#,
            self.left(x)
        );
    }

    /// A dashed vertical line. Labels that might collide go in different rows.
    pub fn vertical(&mut self, x: f64, class: &str, label: &str, row: u32) {
        let x = self.left(x);
        self.body += &format!(
            r#"<path class="mark {class}" d="M{x:.1},0V{}"/>"#,
            self.height
        );
        let (x, anchor) = if x > 0.75 * self.width {
            (x - 5.0, "end")
        } else {
            (x + 5.0, "start")
        };
        self.label(x, f64::from(14 + 15 * row), anchor, class, label);
    }

    /// A dashed horizontal line, if the value is on the chart.
    pub fn horizontal(&mut self, y: f64, class: &str, label: &str) {
        if !(0.0..=1.0).contains(&self.y.share(y)) {
            return;
        }
        let y = self.top(y);
        self.body += &format!(
            r#"<path class="mark {class}" d="M0,{y:.1}H{}"/>"#,
            self.width
        );
        self.label(self.width - 5.0, y + 14.0, "end", class, label);
    }

    /// The chart as an `<svg>` element.
    pub fn finish(self) -> String {
        let Chart {
            width,
            height,
            title,
            body,
            ..
        } = &self;
        let tick_width = if self.x.unit.is_empty() { 36.0 } else { 50.0 };
        let mut axes = String::new();
        for (value, label) in self.x.ticks((width / tick_width).min(12.0)) {
            let (x, y) = (self.left(value), height + 15.0);
            axes += &format!(
                r#"<path class="grid" d="M{x:.1},0V{height}"/><text x="{x:.1}" y="{y}" text-anchor="middle">{label}</text>"#
            );
        }
        for (value, label) in self.y.ticks(if self.y.logarithmic { 8.0 } else { 5.0 }) {
            let y = self.top(value);
            axes += &format!(
                r#"<path class="grid" d="M0,{y:.1}H{width}"/><text x="-7" y="{y:.1}" dy="4" text-anchor="end">{label}</text>"#
            );
        }
        let (outer_width, outer_height) = (width + LEFT + RIGHT, height + TOP + BOTTOM);
        format!(
            r#"<svg viewBox="-{LEFT} -{TOP} {outer_width} {outer_height}" overflow="visible" role="img" aria-label="{title}"><text class="title" y="-7">{title}</text>{axes}<rect class="frame" width="{width}" height="{height}"/>{body}</svg>"#
        ) + "\n"
    }

    fn path(&mut self, path: &str, class: &str) {
        // The inner svg clips.
        self.body += &format!(
            r#"<svg width="{}" height="{}"><path class="trace {class}" d="{path}"/></svg>"#,
            self.width, self.height
        );
    }

    fn label(&mut self, x: f64, y: f64, anchor: &str, class: &str, text: &str) {
        if !text.is_empty() {
            self.body += &format!(
                r#"<text class="label {class}" x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#,
                escape(text)
            );
        }
    }

    fn left(&self, x: f64) -> f64 {
        self.x.share(x) * self.width
    }

    /// Values far off a close-up are drawn nearer, where browsers still render the line to them.
    fn top(&self, y: f64) -> f64 {
        (1.0 - self.y.share(y).clamp(-20.0, 20.0)) * self.height
    }
}

/// With just the digits that tell ticks `step` apart.
fn tick_label(value: f64, step: f64) -> String {
    let power = (step.log10() + 1e-9).floor();
    let text = if value == 0.0 {
        "0".into()
    } else if power < -4.0 || value.abs() >= 1e6 {
        let digits = (value.abs().log10().floor() - power).clamp(0.0, 5.0) as usize;
        format!("{value:.digits$e}")
    } else {
        format!("{value:.*}", (-power).max(0.0) as usize)
    };
    text.replace('-', "−")
}
