//! Round trips against dimension, as SVG.

use crate::stats::{margin_99, mean, quantile};

const WIDTH: usize = 440;
const HEIGHT: usize = 330;
/// The edges of a panel's axes, in pixels.
const LEFT: f64 = 60.0;
const RIGHT: f64 = 420.0;
const TOP: f64 = 35.0;
const BOTTOM: f64 = 255.0;

/// The round trips at one dimension, in ms. `low` to `high` is the mean's 99% interval.
#[derive(Clone, Copy)]
pub struct Point {
    pub dimension: usize,
    pub min: f64,
    pub mean: f64,
    pub max: f64,
    pub low: f64,
    pub high: f64,
}

impl Point {
    pub fn new(dimension: usize, times: &[f64]) -> Point {
        let (mean, margin) = (mean(times), margin_99(times));
        let (min, max) = (quantile(times, 0.0), quantile(times, 1.0));
        Point {
            dimension,
            min,
            mean,
            max,
            low: mean - margin,
            high: mean + margin,
        }
    }
}

/// The panels side by side, for dimensions up to 100.
pub fn plot(panels: &[(&str, Vec<Point>)]) -> String {
    let width = WIDTH * panels.len();
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {HEIGHT}' width='{width}' \
         font-family='sans-serif' font-size='13' text-anchor='middle'>\n\
         <rect width='100%' height='100%' fill='white'/>\n"
    );
    for (index, (title, points)) in panels.iter().enumerate() {
        svg += &format!(
            "<g transform='translate({})'>\n{}</g>\n",
            WIDTH * index,
            panel(title, points)
        );
    }
    let legend = "solid: mean, in its 99% interval; dashed: minimum and maximum";
    svg + &format!(
        "<text x='{}' y='{}' fill='#555'>{legend}</text>\n</svg>\n",
        width / 2,
        HEIGHT - 10
    )
}

fn panel(title: &str, points: &[Point]) -> String {
    let highest = points
        .iter()
        .map(|point| point.max.max(point.high))
        .fold(1e-3, f64::max);
    let decade = 10f64.powf((highest / 5.0).log10().floor());
    let tick = [1.0, 2.0, 5.0]
        .map(|m| m * decade)
        .into_iter()
        .find(|tick| 5.0 * tick >= highest);
    let tick = tick.unwrap_or(10.0 * decade);
    let x = |point: &Point| LEFT + (RIGHT - LEFT) * point.dimension as f64 / 100.0;
    let y = |ms: f64| BOTTOM - (BOTTOM - TOP) * ms.max(0.0) / (5.0 * tick);
    let text = |x: f64, y: f64, text: &str| format!("<text x='{x:.0}' y='{y:.0}'>{text}</text>\n");
    let path = |value: fn(&Point) -> f64| -> Vec<String> {
        points
            .iter()
            .map(|point| format!("{:.0},{:.1}", x(point), y(value(point))))
            .collect()
    };

    let (middle, level) = (LEFT.midpoint(RIGHT), TOP.midpoint(BOTTOM));
    let mut svg = text(middle, 20.0, title) + &text(middle, BOTTOM + 38.0, "dimension");
    svg += &format!(
        "<g transform='rotate(-90)'>{}</g>\n",
        text(-level, 16.0, "round trip (ms)")
    );
    for ms in (0..=5).map(|line| f64::from(line) * tick) {
        svg += &format!("<path d='M{LEFT} {:.1}H{RIGHT}' stroke='#ddd'/>\n", y(ms));
        svg += &text(
            LEFT - 18.0,
            y(ms) + 4.0,
            &((ms * 1e4).round() / 1e4).to_string(),
        );
    }
    for point in points {
        svg += &text(x(point), BOTTOM + 18.0, &point.dimension.to_string());
    }
    let band: Vec<_> = path(|p| p.high)
        .into_iter()
        .chain(path(|p| p.low).into_iter().rev())
        .collect();
    svg += &format!("<polygon points='{}' fill='#9fd4a8'/>\n", band.join(" "));
    for (line, dashes) in [
        (path(|p| p.min), 4),
        (path(|p| p.max), 4),
        (path(|p| p.mean), 0),
    ] {
        let line = line.join(" ");
        svg += &format!(
            "<polyline points='{line}' fill='none' stroke='#14532d' stroke-dasharray='{dashes}'/>\n"
        );
    }
    svg
}
