//! Summaries of samples. Each takes at least one.

pub fn quantile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

pub fn median(samples: &[f64]) -> f64 {
    quantile(samples, 0.5)
}

pub fn mean(samples: &[f64]) -> f64 {
    samples.iter().sum::<f64>() / samples.len() as f64
}

/// Half the width of the mean's 99% confidence interval, by Student's t for 100 samples.
pub fn margin_99(samples: &[f64]) -> f64 {
    let (centre, count) = (mean(samples), samples.len() as f64);
    let squares: f64 = samples.iter().map(|sample| (sample - centre).powi(2)).sum();
    2.626 * (squares / (count - 1.0) / count).sqrt()
}
