//! A quick, seeded version of the fuzz targets: no damaged file panics a reader.

mod common;

use common::{fixture, noise, parse};
use splitloop_import::Measurements;

const BINARY: [&str; 8] = [
    "octave_v6.mat",
    "octave_v7.mat",
    "octave_text.mat",
    "octave_object.mat",
    "octave_tf_v7.mat",
    "octave_tf_text.mat",
    "scipy_struct.mat",
    "numpy.npz",
];
const TEXTS: [(&str, &str); 7] = [
    (
        "c.json",
        r#"{"A": [[0.5, 0.25], [-0.125, 0]], "B": [1, 2], "C": [0.5, -1], "ts": 0.1, "plant": {"num": [[[1]]], "den": [1, 2], "Ts": 0}}"#,
    ),
    (
        "c.m",
        "%{\nold\n%}\nn = {[1 2], 1}; K = tf(n, {[1 0.5], 1}, 0.1);\nfor k = 1:3, x(k) = 'a'; end\nfunction f(a)\nglobal K\nend\n",
    ),
    (
        "c.m",
        "C = zpk([1+2i 1-2i], [0 -1 -3], 4); Ts = 0.1; prewarp = 3; plant = ss(-1, 1, 1, 0);",
    ),
    (
        "c.py",
        "def f(M):\n    M[0] = 1\n'''x'''\nKp: float = 2\nKi = np.array([1, 2], dtype=float)\nif a: f(Kp)\ndt = 0.1\n",
    ),
    (
        "c.txt",
        "A =\n   1.0e+01 *\n x1 x2\n x1 0.05 0\n x2 0 0\nB = [1; 2]\nC = ones(1, 2)\nSample time: 0.1 seconds\n",
    ),
    (
        "c.yaml",
        "client:\n  ros__parameters:\n    period: 0.1\n    controller: {A: [0.5], B: [1, 2], C: [5e-01]}\n",
    ),
    (
        "c.yaml",
        "arm:\n  ros__parameters:\n    update_rate: 10\n    joints: [a, b]\n    state_interfaces: [position, velocity]\n    gains:\n      a: &g {p: 1, i: 2, d: 3, u_clamp_max: 4, antiwindup_strategy: back_calculation}\n      b: {<<: *g}\n",
    ),
];

/// Copies with a few bytes changed or repeated, and some cut short.
fn damaged(whole: &[u8], copies: usize) -> impl Iterator<Item = Vec<u8>> {
    let mut random = noise(6);
    let mut below = move |end: usize| (random().abs() * end as f64) as usize % end;
    (0..copies).map(move |round| {
        let mut bytes = whole.to_vec();
        for _ in 0..=round % 3 {
            let (at, own) = (below(whole.len()), whole[below(whole.len())]);
            match round % 4 {
                0 => bytes[at] = below(256) as u8,
                1 => bytes.insert(at, own),
                _ => bytes[at] = own,
            }
        }
        if round % 10 == 0 {
            bytes.truncate(below(whole.len()));
        }
        bytes
    })
}

#[test]
fn a_damaged_controller_is_read_or_refused() {
    let texts = TEXTS.map(|(name, text)| (name, text.into()));
    for (name, whole) in BINARY
        .map(|name| (name, fixture(name)))
        .into_iter()
        .chain(texts)
    {
        parse(name, &whole, "").unwrap_or_else(|error| panic!("{error}"));
        let refused = damaged(&whole, 300)
            .filter(|bytes| parse(name, bytes, "").is_err())
            .count();
        assert!(refused > 20, "{name}: {refused}");
    }
}

#[test]
fn a_damaged_table_gives_finite_rows_or_is_refused() {
    for table in [
        "Run 3\nt (ms);y0;y1\n0;1,5;\"2\"\n1;3;4\n",
        "__time,/a,/b\n0.1,1,2\n0.2,,\n0.3,3,4\n",
        "0 1 2\n1 3 4\n2 5 6\n",
    ] {
        let mut read = 0;
        for bytes in damaged(table.as_bytes(), 1000) {
            for row in Measurements::new("y.csv", &bytes[..], 2, &[])
                .into_iter()
                .flatten()
                .flatten()
            {
                assert!(row.values.len() == 2 && row.values.iter().all(|value| value.is_finite()));
                read += 1;
            }
        }
        assert!(read > 100, "{read}");
    }
}
