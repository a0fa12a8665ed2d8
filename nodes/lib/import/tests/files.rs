//! Every format gives the same controller, or says why not.

mod common;

use common::{assert_says, fixture, read, secure, utf16};
use splitloop_import::{ControllerFile, Options};
use splitloop_statespace::Controller;

const JSON: &str = r#"{"A": [[0.5, 0.25], [-0.125, 0]], "B": [[1, 2], [3, 4]], "C": [[0.5, -1]], "D": [[2, -0.75]], "ts": 0.1}"#;
const MATLAB: &str =
    "A = [0.5 0.25; -0.125 0];\nB = [1 2; 3 4];\nC = [0.5 -1];\nD = [2 -0.75];\nTs = 0.1;\n";
const ROS: &str = "client:\n  ros__parameters:\n    period: 0.1\n    controller:\n      A: [0.5, 0.25, -0.125, 0]\n      B: [1, 2, 3, 4]\n      C: [5e-01, -1]\n      D: [2, -0.75]\n";
const BINARY: [&str; 6] = [
    "octave_v6.mat",
    "octave_v7.mat",
    "octave_text.mat",
    "octave_object.mat",
    "scipy_struct.mat",
    "numpy.npz",
];

fn plain(name: &str, contents: impl AsRef<[u8]>) -> Result<ControllerFile, String> {
    read(name, contents, &Options::default())
}

#[track_caller]
fn assert_clean(name: &str, contents: impl AsRef<[u8]>) {
    let shown = String::from_utf8_lossy(contents.as_ref()).into_owned();
    let file = plain(name, contents).unwrap_or_else(|error| panic!("{error}\n{shown}"));
    let found = Controller::from_params(&file.params).unwrap();
    assert_eq!(found.a.as_slice(), [0.5, -0.125, 0.25, 0.0], "{shown}");
    assert_eq!(found.b.as_slice(), [1.0, 3.0, 2.0, 4.0], "{shown}");
    assert_eq!(found.c.as_slice(), [0.5, -1.0], "{shown}");
    assert_eq!(found.d.as_slice(), [2.0, -0.75], "{shown}");
    assert_eq!(file.params.number("period"), 0.1, "{shown}");
}

#[test]
fn text_formats_read_alike_however_they_are_saved() {
    let yaml = "A:\n- [0.5, 0.25]\n- - -0.125\n  - 0\nB: [[1, 2], [3, 4]]\nC: [0.5, -1]\nD: [2, -0.75]\ndt: 0.1\n";
    for (name, text) in [
        ("c.json", JSON),
        ("c.m", MATLAB),
        ("c.yaml", ROS),
        ("c.yml", yaml),
    ] {
        assert_clean(name, text);
        assert_clean(name, format!("\u{feff}\n{text}\n\n"));
        assert_clean(name, text.replace('\n', "\r\n"));
        assert_clean(name, format!("```\n{text}\n```").replace('\n', "\r"));
        assert_clean(name, utf16(text));
        assert_clean(name, text.to_lowercase());
        assert_clean(
            "imported.yaml",
            plain(name, text).unwrap().parameter_file().unwrap(),
        );
    }
}

#[test]
fn what_other_programs_save_reads_alike() {
    for name in BINARY {
        assert_clean(name, fixture(name));
    }
    let with_plant = plain("c.mat", fixture("octave_v7.mat")).unwrap();
    assert_eq!(with_plant.params.numbers("plant.C"), [1.0, 2.0]);
}

#[test]
fn pasted_text_may_be_code_or_what_it_printed() {
    for text in [
        "Lead compensator, 2nd try\n% A = [9];\n>> A = [0.5, ... first\n 1/4\n −0.125, 0]; B = [1 3;2 4]'; C = -[-.5 1], D=[2,-0.75]\nTs = 0,1",
        "import numpy as np\nA = np.array([[0.5, 0.25],\n  [-0.125, 0.]])\nB = [[1, 2], [3, 4]]  # in\nC = np.array([0.5, -1], dtype=float)\nD = [2, -0.75]\nsys = ct.ss(A, B, C, D, dt=0.1)\n",
        "<StateSpace>: sys[0]\nInputs (2): ['u[0]', 'u[1]']\ndt = 0.1\n\nA = [[ 0.5    0.25 ]\n     [-0.125  0.   ]]\n\nB = [[1. 2.]\n     [3. 4.]]\n\nC = [[ 0.5 -1. ]]\n\nD = [[ 2.   -0.75]]\n",
        "sys =\n\n  A = \n        x1    x2\n   x1  0.5  0.25\n   x2 -0.125  0\n\n  B = \n    u1 u2\n   x1 1 2\n   x2 3 4\n\n  C = \n   x1 x2\n   y1 0.5 -1\n\n  D = \n   u1 u2\n   y1 2 -0.75\n\nSample time: 0.1 seconds\nDiscrete-time state-space model.\n",
        "A =\n\n 0.5 0.25\n -0.125 0\n\nB =\n\n   1.0e+01 *\n\n  Column 1\n\n 0.1\n 0.3\n\n  Column 2\n\n 0.2\n 0.4\n\nC =\n 0,5 -1\nD =\n 2 -0.75\nTs =\n\n 0.1000\n",
    ] {
        assert_clean("c.txt", text);
    }
}

#[test]
fn scalars_and_flat_lists_take_the_shape_that_fits() {
    let dims = |text| {
        let dims = Controller::from_params(&plain("c.json", text).unwrap().params)
            .unwrap()
            .dims();
        (dims.states, dims.measurements, dims.commands)
    };
    assert_eq!(dims(r#"{"A": 0.5, "B": 1, "C": 2, "D": 3}"#), (1, 1, 1));
    assert_eq!(
        dims(r#"{"A": 0.5, "B": [1, 2], "C": [1, 2, 3], "D": 0}"#),
        (1, 2, 3)
    );
    assert_eq!(
        dims(r#"{"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}"#),
        (2, 1, 1)
    );
    assert_eq!(
        dims(r#"{"A": [], "B": [], "C": [[]], "D": [1, 2]}"#),
        (0, 2, 1)
    );
    assert_eq!(dims(r#"{"D": [[1, 2], [3, 4], [5, 6]]}"#), (0, 2, 3));
}

#[test]
fn a_bad_file_names_the_place() {
    for (text, from, to, words) in [
        (JSON, "[3, 4]", "[3]", "B: is ragged: row 2 has 1"),
        (
            JSON,
            "-0.125",
            "NaN",
            "A: row 2, column 1: NaN is not a finite",
        ),
        (JSON, "-0.125", "-Infinity", "A: row 2, column 1: Infinity"),
        (JSON, "-0.125", "null", "A: row 2, column 1: NaN"),
        (
            JSON,
            "[[0.5, -1]]",
            "[[0.5], [-1]]",
            "C: is 2x1, but needs 2 columns",
        ),
        (
            JSON,
            "[[1, 2], [3, 4]]",
            "[1, 2, 3, 4]",
            "B: is a flat list of 4",
        ),
        (JSON, "\"B\"", "\"BB\"", "B is missing"),
        (JSON, "\"ts\"", "\"D\"", "D: is given more than once"),
        (
            JSON,
            "}",
            ", \"method\": \"zoh\"}",
            "continuous = true or false",
        ),
        (
            JSON,
            "}",
            ", \"time\": \"continuous\"}",
            "give its discretisation",
        ),
        (JSON, "}", "", "not valid JSON"),
        (MATLAB, "3 4", "3", "c:2: B: is ragged"),
        (MATLAB, "3 4", "3 Inf", "c:2: B: row 2, column 2: inf"),
        (
            MATLAB,
            "0.5 -1",
            "0.5 - 1",
            "c:3: C: row 1, column 2: '-' is not",
        ),
        (
            MATLAB,
            "0.5 0.25",
            "0,5 0,25",
            "c:1: A: mixes commas and spaces",
        ),
        (
            MATLAB,
            "[2 -0.75]",
            "[2 -0.75] * 2",
            "c:4: D: is an expression",
        ),
        (
            MATLAB,
            "Ts = 0.1",
            "A(1, 2) = 0",
            "c:5: A: is an expression",
        ),
        (
            MATLAB,
            "Ts = 0.1",
            "[A, B] = c2d(A, B, 0.1)",
            "c:5: A: is an expression",
        ),
        (MATLAB, "Ts = 0.1", "sys = ss(A, B, C, D)", "continuous"),
        (
            MATLAB,
            "Ts = 0.1",
            "K = [1 2]",
            "--take, which takes one of: A, K",
        ),
        (
            MATLAB,
            "-0.75]",
            "-0.75",
            "c:4: a bracket that is never closed",
        ),
        (ROS, "-0.125", ".nan", "c:5: controller.A: entry 3: NaN"),
        (
            ROS,
            "period",
            "perod",
            "c:3: perod: no such parameter; the nearest is 'period'",
        ),
    ] {
        assert_says(plain("c", text.replace(from, to)), words);
    }
    assert_says(plain("c.txt", " \n"), "empty");
    assert_says(plain("c.mat", "MATLAB 7.3 MAT-file"), "-v7");
    assert_says(
        plain("c.csv", "1,2\n3,4\n"),
        "c.csv:1: numbers that belong to no name",
    );
}

#[test]
fn sizes_and_nesting_have_limits() {
    let deep = "[".repeat(100_000);
    assert_says(plain("c.json", format!("{{\"A\": {deep}")), "limit of 32");
    assert_says(
        plain("c.yaml", format!("A:\n{}1", "- ".repeat(100))),
        "limit of 32",
    );
    assert_says(plain("c.m", format!("A = {deep}")), "never closed");
    assert_says(
        plain("c.m", "A = zeros(99999999999, 99999999999);"),
        "limit of 5000000 numbers",
    );
    assert_says(
        plain("c.m", "A = eye(1100); B = 1; C = 1;"),
        "limit of 1024",
    );
    assert_says(
        plain("c.m", "x = 1;".repeat(20_000)),
        "limit of 10000 names",
    );
}

#[test]
fn a_broken_number_is_not_repeated_in_the_message() {
    for text in [
        "D =\n 4711 x\n",
        "D = [4711 4711*x];",
        "D = '4711x';",
        "D = [4711x];",
    ] {
        let message = plain("c.txt", text).err().unwrap();
        assert!(
            message.contains("c.txt:") && !message.contains("4711"),
            "{message}"
        );
    }
}

/// MATLAB tags the values of a logical sparse matrix as doubles, but stores a byte for each.
#[test]
fn a_logical_sparse_matrix_does_not_spoil_its_file() {
    let element = |kind: u32, bytes: &[u8]| {
        let mut element = [
            &kind.to_le_bytes(),
            &(bytes.len() as u32).to_le_bytes(),
            bytes,
        ]
        .concat();
        element.resize(element.len().next_multiple_of(8), 0);
        element
    };
    let words = |kind, words: &[u32]| {
        element(
            kind,
            &words
                .iter()
                .flat_map(|word| word.to_le_bytes())
                .collect::<Vec<_>>(),
        )
    };
    let parts = [
        words(6, &[0x1205, 1]),
        words(5, &[1, 1]),
        element(1, b"mask"),
        words(5, &[0]),
        words(5, &[0, 1]),
        element(9, &[1]),
    ];
    assert_clean(
        "c.mat",
        [fixture("octave_v6.mat"), element(14, &parts.concat())].concat(),
    );
}

#[test]
fn parameter_files_of_the_first_release_open_whole() {
    for name in ["pendulum", "pid", "four_tank", "qube", "imported"] {
        let text = String::from_utf8(fixture(&format!("v0.1.0/{name}.yaml"))).unwrap();
        let file = plain("c.yaml", &text).unwrap();
        let entries = splitloop_params::ParamFile::parse(name, &text).unwrap();
        let mut loaded = splitloop_params::Params::new(file.params.specs().to_vec());
        loaded.load(&entries, "/client").unwrap();
        let gains = entries
            .entries("/client")
            .filter(|entry| entry.name.starts_with("controller."));
        assert!(gains.count() >= 4, "{name}");
        for entry in entries.entries("/client") {
            assert_eq!(
                file.params.get(&entry.name),
                loaded.get(&entry.name),
                "{name}: {}",
                entry.name
            );
        }
        assert_eq!(file.parameter_file().unwrap(), text, "{name}");
        secure(&file);
    }
    for name in [
        "pendulum",
        "pid",
        "imported",
        "qube_servo2",
        "qube_servo3",
        "srv02_q2_usb",
        "srv02_q8_usb",
    ] {
        let text = String::from_utf8(fixture(&format!("v0.1.0/{name}.yaml"))).unwrap();
        let mut hardware = splitloop_params::Params::new(splitloop_plant::specs());
        let unknown = hardware.load(
            &splitloop_params::ParamFile::parse(name, &text).unwrap(),
            "/hardware",
        );
        assert_eq!(unknown.unwrap(), [], "{name}");
        assert!(
            splitloop_plant::Settings::from_params(&hardware).is_ok(),
            "{name}"
        );
    }
}
