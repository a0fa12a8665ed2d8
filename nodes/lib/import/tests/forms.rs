//! Transfer functions, PIDs and other names for matrices give the commands of their designs.

mod common;

use common::{assert_commands, assert_says, commands, fixture, parse, secure};
use splitloop_controller::Design;
use splitloop_import::{Kind, Time};

/// Of (3z − 2)/(z − 0.5).
const LEAD: [f64; 4] = [3.0, 2.5, 2.25, 2.125];

#[test]
fn every_form_of_one_controller_gives_its_commands() {
    for (name, text) in [
        ("c.m", "C = tf([3 -2], [1 -0.5], 0.1);"),
        ("c.m", "tf([6,-4],[2,-1],'Ts',0.1,'InputName','e')"),
        ("c.m", "num = [3 -2]; den = [1 -0.5]; Ts = 0.1;"),
        ("c.m", "numC = [0 3 -2]; denC = [1 -0.5]; fs = 10;"),
        (
            "c.m",
            "b = [3 -2]; a = [1 -0.5]; T = 0.1; K = tf(b, a, T); K.Name = 'lead';",
        ),
        (
            "c.m",
            "num = [3 -2]; den = [1 -0.5]; K = tf(num, den, 0.1); bode(K); L = feedback(K, 1);",
        ),
        (
            "c.m",
            "K = tf([3 -2 0], [1 -0.5], 0.1, 'Variable', 'z^-1');",
        ),
        ("c.m", "K = filt([3 -2 0], [1 -0.5], 0.1);"),
        ("c.m", "K = zpk(2/3, 0.5, 3, 0.1);"),
        ("c.m", "z = 2/3; p = 0.5; k = 3; Ts = 0.1;"),
        ("c.m", "ctrl = ss(0.5, 1, -0.5, 3, 0.1);"),
        ("c.m", "ctrl = dss(2, 4, -0.5, 3, 4, 0.1);"),
        ("c.m", "KA = 0.5; KB = 1; KC = -0.5; KD = 3; Ts = 0.1;"),
        (
            "c.m",
            "ctrl_a = 0.5; ctrl_b = 1; ctrl_c = -0.5; ctrl_d = 3; Ts = 0.1;",
        ),
        ("c.m", "F = 0.5; G = 1; H = -0.5; J = 3; Ts = 0.1;"),
        ("c.m", "Phi = 0.5; Gamma = 1; C = -0.5; D = 3; Ts = 0.1;"),
        ("c.py", "K = ct.tf([3, -2], [1, -0.5], dt=0.1)"),
        (
            "c.py",
            "K = signal.dlti(\n    [2/3],\n    [0.5], 3, dt=0.1,\n)",
        ),
        (
            "c.json",
            r#"{"numerator": [3, -2], "denominator": [1, -0.5], "dt": 0.1}"#,
        ),
        (
            "c.yaml",
            "zeros: [0.6666666666666666]\npoles: [0.5]\ngain: 3\nTs: 0.1",
        ),
    ] {
        assert_commands(name, text, "", &LEAD);
        assert_eq!(
            parse(name, text, "").unwrap().params.number("period"),
            0.1,
            "{text}"
        );
    }
    assert_commands(
        "c.m",
        "F = 0.5; G = 1; H = 2; Ts = 0.1;",
        "",
        &[0.0, 2.0, 3.0],
    );
    // 1/(z² − z + 0.5)
    assert_commands(
        "c.m",
        "K = zpk([], [0.5+0.5i 0.5-0.5i], 1, 1);",
        "",
        &[0.0, 0.0, 1.0, 2.0, 2.5],
    );
    assert_commands(
        "c.m",
        "mine = [1 2];",
        "--take mine --feedback negative",
        &[-3.0],
    );
}

#[test]
fn a_transfer_function_may_have_several_inputs_and_outputs() {
    // u0 = y0/(z − 0.5) + 2 y1, and u1 = 3 y0/(z − 0.5) + z y1/(z + 0.5).
    let expected = [2.0, 1.0, 3.0, 3.5, 3.5, 5.25];
    for (name, text) in [
        ("c.m", &b"K = tf({1, 2; 3, [1 0]}, {[1 -0.5], 1; [1 -0.5], [1 0.5]}, 0.1);"[..]),
        ("c.m", b"K = zpk({[], []; [], 0}, {0.5, []; 0.5, -0.5}, [1 2; 3 1], 0.1);"),
        ("c.py", b"K = ct.tf([[[1], [2]], [[3], [1, 0]]], [[[1, -0.5], [1]], [[1, -0.5], [1, 0.5]]], 0.1)"),
        ("c.json", br#"{"num": [[[1], [2]], [[3], [1, 0]]], "den": [[[1, -0.5], [1]], [[1, -0.5], [1, 0.5]]], "Ts": 0.1}"#),
        ("c.mat", &fixture("octave_tf_v7.mat")),
        ("c.mat", &fixture("octave_tf_text.mat")),
    ] {
        assert_commands(name, text, "", &expected);
    }
    let shared = parse("c.m", "num = {1, 2}; den = [1 -1]; Ts = 1;", "").unwrap();
    assert_eq!(shared.params.numbers("controller.A"), [1.0]);
}

#[test]
fn what_a_state_space_cannot_hold_is_refused() {
    for (text, words) in [
        ("K = tf([1 2 3], [1 2], 0.1);", "more zeros than poles"),
        ("K = tf(1, [0 0], 0.1);", "denominator of zero"),
        (
            "K = zpk([], [0.5+0.5i 0.1], 1, 1);",
            "without its conjugate",
        ),
        ("K = tf(1, [1 2], 0.1, 'InputDelay', 3);", "has a delay"),
        ("A = 0; B = 1; C = 1; Ts = 1; ioDelay = 2;", "has a delay"),
        (
            "A =\n 0\nB =\n 1\nC =\n 1\nInput delays (seconds): 0.1\n",
            "has a delay",
        ),
        (
            "K = tf(1, [1 2], 0.1, 'TimeUnit', 'minutes');",
            "not in seconds",
        ),
        ("K = dss(1, 1, 1, 0, 0, 0.1);", "singular"),
        ("A = 0; B = 1; C = 1; E = 2; Ts = 1;", "descriptor"),
        ("K = tf(1, [1 2], 'Bogus', 1);", "--run --take K"),
        ("num = 1; den = ones(1, 1500); Ts = 1;", "limit of 1024"),
    ] {
        assert_says(parse("c.m", text, ""), words);
    }
}

#[test]
fn a_pid_follows_the_conventions_of_its_source() {
    // 4 + 10/s + 0.3 s/(0.01 s + 1) at 0.02 s. Tustin's method puts the filter's pole at 0.
    let tustin = [-19.1, -4.3, -4.5];
    for text in [
        "P = 4; I = 10; D = 0.3; N = 100; Ts = 0.02;",
        "P = 4; I = 2.5; D = 0.075; N = 100; Ts = 0.02; Form = 'Ideal';",
        "C = pid(4, 10, 0.3, 0.01); Ts = 0.02;",
        "C = pidstd(4, 0.4, 0.075, 7.5); Ts = 0.02;",
        "K = 4; Ti = 0.4; Td = 0.075; N = 7.5; fs = 50;",
        "Kp_arm = 4; Ki_arm = 10; Kd_arm = 0.3; Tf_arm = 0.01; Ts = 0.02;",
        "Kp = 4; Ki = 10; Kd = 0.3; Tf = 0.01; Ts = 0.02; G = tf(1, [1 1]); C = pid(Kp, Ki, Kd, Tf);",
        "C = pid(4, 10, 0.3, 0.01, 0.02, 'IFormula', 'Trapezoidal', 'DFormula', 'Trapezoidal');",
    ] {
        assert_commands("c.m", text, "", &tustin);
    }
    // A discrete PID of MATLAB's uses forward Euler unless it says otherwise.
    assert_commands(
        "c.m",
        "C = pid(4, 10, 0.3, 0.04, 0.02);",
        "",
        &[-11.5, -7.95, -6.275],
    );
    let mixed = "Kp = 4; Ki = 10; Kd = 0.3; Ts = 0.02; DFormula = 'BackwardEuler';";
    assert_commands("c.m", mixed, "", &[-19.0, -4.2, -4.4]);
    assert_commands(
        "c.m",
        "Kp = 4; Ti = Inf; Td = 0.075; N = 7.5; Ts = 0.02;",
        "",
        &[-19.0, -4.0, -4.0],
    );
    assert_commands(
        "c.m",
        "C = pidstd(4, 0.4, 0, Inf); Ts = 0.02;",
        "",
        &[-4.1, -4.3],
    );
    assert_commands(
        "c.py",
        "Kp = 4\nKi = 10\nTs = 0.02\nn = len(log)\n",
        "",
        &[-4.1, -4.3],
    );
    assert_says(
        parse("c.m", "C = pid(4, 10, 0.3); Ts = 0.02;", ""),
        "needs a filter",
    );
    assert_says(
        parse(
            "c.json",
            r#"{"kp": 1, "ki": 1, "Ts": 1, "output_limits": [-1, 1]}"#,
            "",
        ),
        "--ignore output_limits",
    );
}

#[test]
fn prewarping_makes_tustin_exact_at_its_frequency() {
    // The integrator becomes tan(ωT/2)/ω · (z + 1)/(z − 1).
    let half = 1f64.tan() / 20.0;
    for (text, flags) in [
        (
            "K = tf(1, [1 0]); Ts = 0.1; method = 'tustin'; prewarp = 20;",
            "",
        ),
        ("K = tf(1, [1 0]);", "--period 0.1 --prewarp 20"),
        (
            "Ki = 1; Ts = 0.1; PrewarpFrequency = 20; feedback = 'positive';",
            "",
        ),
    ] {
        assert_commands("c.m", text, flags, &[half, 3.0 * half]);
    }
    assert_says(
        parse("c.m", "K = tf(1, [1 0]);", "--period 0.1 --prewarp 40"),
        "Nyquist",
    );
    assert_says(
        parse(
            "c.m",
            "K = tf(1, [1 0]);",
            "--period 0.1 --prewarp 9 --discretisation zoh",
        ),
        "only tustin",
    );
}

/// The reference is a chain of first-order lags, each by Tustin's method, which is well conditioned.
#[test]
fn companion_forms_match_a_float_reference_through_the_protocol() {
    for (order, corner, period) in [
        (5, 6000.0, 1e-4),
        (8, 300.0, 1e-3),
        (12, 300.0, 1e-3),
        (12, 0.05, 1.0),
    ] {
        let poles: Vec<f64> = (0..order)
            .map(|index| corner * (1.0 + 0.1 * index as f64))
            .collect();
        let (mut denominator, mut reference) = (vec![1.0], vec![1.0; 400]);
        for pole in &poles {
            denominator.push(0.0);
            for index in (1..denominator.len()).rev() {
                denominator[index] += pole * denominator[index - 1];
            }
            let (half, mut input, mut output) = (pole * period / 2.0, 0.0, 0.0);
            for value in &mut reference {
                output = ((1.0 - half) * output + half * (*value + input)) / (1.0 + half);
                input = std::mem::replace(value, output);
            }
        }
        let unit = |at: usize, size: f64| {
            (0..order)
                .map(|index| size * f64::from(index == at))
                .collect::<Vec<_>>()
        };
        let mut a = vec![denominator[1..].iter().map(|entry| -entry).collect()];
        a.extend((0..order - 1).map(|row| unit(row, 1.0)));
        let gain = denominator[order];
        for system in [
            format!(
                r#""A": {a:?}, "B": {:?}, "C": {:?}"#,
                unit(0, 1.0),
                unit(order - 1, gain)
            ),
            format!(r#""num": [{gain:?}], "den": {denominator:?}"#),
        ] {
            let text = format!(r#"{{{system}, "Ts": {period}, "discretisation": "tustin"}}"#);
            let file = parse("c.json", text, "").unwrap();
            let checked = Design::from_params(&file.params)
                .and_then(Design::check)
                .unwrap();
            assert!(
                checked.program().format().fraction_bits() <= 40,
                "order {order}"
            );
            let mut secure = secure(&file);
            for expected in &reference {
                let command = secure.step(&[1.0]).unwrap()[0];
                assert!(
                    (command - expected).abs() < 1e-6,
                    "order {order}: {command} is not {expected}"
                );
            }
        }
    }
}

#[test]
fn the_users_coordinates_stay_while_they_serve() {
    let file = parse(
        "c.m",
        "A = [0.5 20; 0 0.25]; B = [0.01; 0.1]; C = [100 3]; x0 = [1 2]; Ts = 1;",
        "",
    )
    .unwrap();
    assert_eq!(file.params.numbers("controller.A"), [0.5, 20.0, 0.0, 0.25]);
    assert_eq!(file.params.numbers("controller.x0"), [1.0, 2.0]);

    let file = parse(
        "c.m",
        "A = 0.5; B = 1e-12; C = 1e12; x0 = 4e-12; Ts = 1;",
        "",
    )
    .unwrap();
    assert!(file.params.numbers("controller.C")[0] < 4.0 && file.notes[0].contains("rescaled"));
    assert!((commands(&file, 2)[1] - 3.0).abs() < 1e-12);
}

#[test]
fn it_says_what_it_understood() {
    let file = parse(
        "c.m",
        "lead = tf([2 1], [1 10]);",
        "--period 0.1 --discretisation euler --feedback negative",
    )
    .unwrap();
    let understood = file.understood();
    assert_eq!(
        (understood.kind, &understood.variables[..]),
        (Kind::TransferFunction, &["lead".to_string()][..])
    );
    assert_eq!(
        understood.time,
        Time::Continuous {
            method: "euler".into()
        }
    );
    assert_eq!(understood.design, ["u/y = (-2 s - 1) / (s + 10)"]);
    assert_eq!(understood.transfer_function, ["u/y = (-2 z + 1.9) / (z)"]);
    assert!(understood.rows()[2].1.starts_with("negative"));

    // Poles from 0.01 to 10⁴ rad/s keep every coefficient.
    let stiff = parse(
        "c.m",
        "K = zpk([0 -2], [-0.01 -1 -100 -1e4], 3);",
        "--period 0.01 --discretisation tustin",
    )
    .unwrap();
    assert_eq!(
        stiff.understood().design,
        ["u/y = (3 s^2 + 6 s) / (s^4 + 10101 s^3 + 1010200 s^2 + 1010100 s + 10000)"]
    );

    let file = parse("c.m", "A = 0.5; B = 1; C = 1;", "").unwrap();
    assert_eq!(file.understood().time, Time::AssumedDiscrete);
    assert_eq!(file.understood().variables, ["A", "B", "C"]);
}
