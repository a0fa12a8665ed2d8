//! A script is read as text only while its meaning is certain.

mod common;

use common::{assert_commands, assert_says, parse};

/// A lag whose commands for measurements of 1 are [`LAG`]. Both languages read it alike.
const SCRIPT: &str = "A = 0.25\nB = 2\nC = 3\nTs = 0.02\n";
const LAG: [f64; 3] = [0.0, 6.0, 7.5];

fn after(name: &str, more: &str) -> Result<splitloop_import::ControllerFile, String> {
    parse(name, format!("{SCRIPT}{more}\n"), "")
}

#[test]
fn comments_and_strings_hold_no_code() {
    for (name, more) in [
        ("c.m", "%{\n  %{\n  first try\n  %}\nD = 9;\n%}"),
        ("c.txt", "#{\nD = 9\n#}  \n/*\nD = 9\n*/"),
        (
            "c.m",
            "%{ not a block\ndisp('done; D = 9'); title(\"a, D = 9\"); x = A'; % it's D = 9",
        ),
        ("c.py", "'''\nD = 9\n'''\nnote = \"\"\"\nD = 9\n\"\"\""),
        ("c.txt", "\"\"\"Earlier:\nD = 9\n\"\"\""),
        ("c.py", "print('it\\'s; D = 9', f\"{A}\")\nplot(x,\n  D=9)"),
    ] {
        assert_commands(name, format!("{SCRIPT}{more}\n"), "", &LAG);
    }
}

#[test]
fn code_that_cannot_change_the_controller_is_passed_over() {
    let matlab = "x = 0;\nfor k = 1:50\n  if k > 9, u(k) = C*x; else u(k) = 0; end\n  x = A*x + B*u(end);\nend\n\
                  figure; subplot(2, 1, 1); hold on; plot(u); p = eig(A); S = load('log.mat'); load('log.mat', 'y');\n\
                  function z = twice(A, B)\n  D = 2*A;\n  z = D;\nend";
    assert_commands("c.m", format!("clear all; clc\n{SCRIPT}{matlab}"), "", &LAG);
    let python = "def simulate(A, B, C, D=0):\n    x = np.zeros(9)\n    for k in range(8):\n        x[k + 1] = A * x[k] + B\n    return C * x\n\
                  for k in range(3):\n    print(k)\nplt.plot(A)\n";
    assert_commands(
        "c.py",
        format!("from numpy import *\n{SCRIPT}{python}"),
        "",
        &LAG,
    );
    let converted = "D = 0; sys = ss(A, B, C, D, Ts); G = tf(sys); [num, den] = ss2tf(A, B, C, D); I = eye(n); P = dlyap(A, I);";
    assert_commands("c.m", format!("{SCRIPT}{converted}"), "", &LAG);
    assert_commands(
        "c.py",
        format!("{SCRIPT}M = np.block([[A, B], [C, 0]])"),
        "",
        &LAG,
    );
    let guarded = format!(
        "if __name__ == '__main__':\n    {}",
        SCRIPT.replace('\n', "\n    ")
    );
    assert_commands("c.py", guarded, "", &LAG);
    assert_commands(
        "c.m",
        format!("function [A, B, C] = design()\n{SCRIPT}end"),
        "--take A",
        &LAG,
    );
    assert_commands(
        "c.py",
        format!("def design():\n  {}", SCRIPT.replace('\n', "\n  ")),
        "",
        &LAG,
    );
    assert_commands("c.m", format!("load old.mat\n{SCRIPT}D = 0;"), "", &LAG);
    assert_commands(
        "c.m",
        format!("if debug\n  disp(1)\nend\n{SCRIPT}"),
        "",
        &LAG,
    );
    assert_commands("c.py", SCRIPT.replace("C =", "C: float ="), "", &LAG);
    assert_commands(
        "c.txt",
        format!("for the left arm\nBob's gains (2nd try\n{SCRIPT}"),
        "",
        &LAG,
    );
}

#[test]
fn what_could_change_the_controller_is_refused_with_the_way_through() {
    for (name, more, cause) in [
        ("c.m", "if 0\n  D = 9;\nend", "c.m:6: D: is set in a branch"),
        ("c.m", "if (0) D = 9; end", "D: is set in a branch"),
        ("c.m", "while more, A = 0.1; end", "A: is set in a branch"),
        (
            "c.m",
            "try\n x = 1;\ncatch\n D = 9;\nend",
            "D: is set in a branch",
        ),
        (
            "c.m",
            "switch mode\n case 1\n  D = 9;\nend",
            "D: is set in a branch",
        ),
        ("c.m", "return\nD = 9;", "after a return"),
        ("c.m", "for A = 1:3\nend", "A: is the variable of a loop"),
        (
            "c.m",
            "load('better.mat')",
            "c.m:5: Ts: could be changed by 'load'",
        ),
        ("c.m", "load better", "could be changed by 'load'"),
        ("c.m", "load('better.mat', 'D')", "D: is loaded"),
        ("c.m", "my_gains;", "could be changed by 'my_gains'"),
        ("c.m", "eval('D = 9');", "could be changed by 'eval'"),
        ("c.m", "clear C", "C: is cleared"),
        ("c.m", "C *= 2;", "C: is an expression"),
        ("c.m", "C++;", "C: is an expression"),
        ("c.m", "C = 4;", "C: is given more than once"),
        ("c.py", "if fast: D = 9", "D: is set in a branch"),
        (
            "c.py",
            "if fast:\n    x = 1\n\nelse:\n    D = 9",
            "D: is set in a branch",
        ),
        (
            "c.py",
            "D = np.eye(1)\nfor M in (B, D):\n    M *= 2",
            "D: is an expression",
        ),
        ("c.py", "D = 9 % 4", "D: is an expression"),
        ("c.py", "x = D = 9", "D: is an expression"),
        ("c.py", "x, D = 1, 9", "D: is an expression"),
        ("c.py", "D = [9 -4]", "D: is an expression"),
        (
            "c.py",
            "D = np.array([0.5], dtype=int)",
            "D: is an expression",
        ),
        (
            "c.py",
            "from gains import *",
            "could be changed by 'import *'",
        ),
        ("c.py", "from gains import D", "D: is imported"),
        (
            "c.py",
            "globals().update(saved)",
            "could be changed by 'globals'",
        ),
        (
            "c.py",
            "def tune():\n    global D\n    D = 9\ntune()",
            "D: is a global",
        ),
        (
            "c.py",
            "D = np.array([[1.0]])\nD.fill(9)",
            "D: is passed to a call",
        ),
        (
            "c.py",
            "D = np.array([[1.0]])\nnp.fill_diagonal(D, 9)",
            "D: is passed to a call",
        ),
        (
            "c.py",
            "D = np.array([[1.0]])\nM = D.T\nM[0, 0] = 9",
            "D: is an expression",
        ),
        (
            "c.py",
            "D = [[1.0]]\ndef tune(M):\n    M[0][0] = 9\nr = tune(D)",
            "D: is passed to a call",
        ),
    ] {
        let message = after(name, more)
            .err()
            .unwrap_or_else(|| panic!("accepted: {more}"));
        assert!(message.contains(cause), "{more}: {message}");
        assert!(
            message.ends_with(&format!("splitloop import {name} --run --take A")),
            "{message}"
        );
    }
    assert_says(
        parse("c.m", format!("load old.mat\n{SCRIPT}"), ""),
        "D is not written out, and 'load' could set it",
    );
    assert_says(
        parse("c.m", "g = 0.5; A = g; B = 1; C = 2*g; Ts = 1;", ""),
        "--run --take A",
    );
}

#[test]
fn a_computed_system_competes_with_what_is_written_out() {
    for (name, more, take) in [
        (
            "c.py",
            "sampled = signal.cont2discrete((A, B, C, 0), Ts)",
            "sampled",
        ),
        ("c.m", "sys = ss(A, B, C, 0); Kd = c2d(sys, Ts);", "Kd"),
        ("c.m", "[gain, S, e] = dlqr(A, B, 1, 1);", "gain"),
        ("c.m", "out = my_design(A, B);", "out"),
        ("c.m", "s = tf('s'); lead = (s + 1)/(s + 9);", "lead"),
        ("c.m", "one = ss(A, B, C, 0, Ts); K2 = -one;", "K2"),
        (
            "c.py",
            "def make():\n    return ct.tf(1, [1, 2])\nK2 = make()",
            "K2",
        ),
        ("c.py", "sys = ct.ss(A, B, C, 0)\nK2 = sys.sample(Ts)", "K2"),
    ] {
        assert_says(after(name, more), &format!("--run --take {take}"));
    }
    assert_says(
        parse("c.m", "K = tf(1, [1 2], 1); K.InputDelay = 2;", ""),
        "K: has its InputDelay set afterwards",
    );
    assert_says(
        parse("c.m", "K = tf(1, [1 2], 1); set(K, 'Ts', 2);", ""),
        "K: is passed to a call",
    );
    assert_says(
        parse("c.m", "K = tf(1, [1 2], 1); K = 2*K;", ""),
        "--run --take K",
    );
    assert_says(
        parse("c.m", "c.D = 1; c = retune(c);", ""),
        "could be changed when c is set",
    );
}

#[test]
fn names_that_compete_or_are_mixed_are_refused() {
    let with_lead = format!("{SCRIPT}lead = tf([4 -1], [1 -0.5], 0.02);");
    assert_says(
        parse("c.m", &with_lead, ""),
        "--take, which takes one of: A, lead",
    );
    assert_commands("c.m", &with_lead, "--take lead", &[4.0, 5.0, 5.5]);
    assert_commands("c.m", &with_lead, "--take A", &LAG);

    let with_disturbance = format!("{SCRIPT}d = 5;");
    assert_says(
        parse("c.m", &with_disturbance, ""),
        "d: is not named in the same way as A",
    );
    assert_commands("c.m", &with_disturbance, "--ignore d", &LAG);
    assert_says(parse("c.m", SCRIPT, "--ignore d"), "no such name");
    assert_commands(
        "c.m",
        "A = 0.25; b = 2; c = 3; d = 1; Ts = 1;",
        "",
        &[1.0, 7.0],
    );

    assert_says(
        after("c.m", "A_ctrl = 1; B_ctrl = 1; C_ctrl = 1;"),
        "one of: A, A_ctrl",
    );
    assert_says(after("c.m", "a = 1; b = 1; c = 1;"), "one of: A, a");
    assert_says(parse("c.m", "Kp = 1; kp = 2;", ""), "competes with");
    assert_says(
        parse("c.m", "Kp = 1; K_i = 2; Ts = 1;", ""),
        "one of: Kp, K_i",
    );
    assert_says(
        parse("c.m", "Kp = 1; I = 2; Ts = 1;", ""),
        "I: is not named in the same way",
    );
    assert_says(
        parse("c.m", "p = 1; D = 2; Ts = 1;", ""),
        "is not named in the same way",
    );
    assert_says(
        parse(
            "c.m",
            "Kp = 1; Kd = 2; N = 500; Ts = 1; y = zeros(1, N);",
            "",
        ),
        "N: may be the derivative's filter",
    );
    assert_says(after("c.m", "Dk = 5;"), "Dk: is not named in the same way");
    assert_commands(
        "c.m",
        "Ac = 0; Bc = 1; CC = 1; DC = 5; Ts = 1;",
        "",
        &[5.0, 6.0],
    );
    assert_says(
        after("c.m", "fs = 10;"),
        "fs: differs from another sampling period",
    );
}

#[test]
fn a_continuous_model_never_runs_as_a_discrete_one() {
    let printed = "<StateSpace>: sys[3]\nInputs (1): ['u[0]']\n\nA = [[0.]]\n\nB = [[2.]]\n\nC = [[3.]]\n\nD = [[1.]]\n";
    let null = r#"{"A": 0, "B": 2, "C": 3, "D": 1, "dt": null}"#;
    for (name, text) in [
        ("c.txt", printed),
        ("c.json", null),
        ("c.py", "A = 0\nB = 2\nC = 3\nD = 1\ndt = None"),
        ("c.m", "A = 0; B = 2; C = 3; D = 1; step(ss(A, B, C, D))"),
        (
            "c.m",
            "A = 0; B = 2; C = 3; D = 1; dt = 0.1; x = x + dt*(A*x + B*y);",
        ),
        ("c.m", "num = [1 6]; den = [1 0];"),
        ("c.py", "K = signal.lti([1, 6], [1, 0])"),
    ] {
        assert_says(parse(name, text, "--period 0.1"), "--discretisation");
        assert_commands(
            name,
            text,
            "--period 0.1 --discretisation zoh",
            &[1.0, 1.6, 2.2],
        );
    }
    assert_commands("c.json", null, "--period 0.1 --discrete", &[1.0, 7.0, 7.0]);
    assert_says(parse("c.txt", printed, "--discrete"), "continuous");
    assert_commands("c.py", "D = 3\ndt = None", "--period 0.1", &[3.0, 3.0]);
}
