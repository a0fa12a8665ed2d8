//! Summaries and pages of made-up runs.

use splitloop_report::messages::{
    DiagnosticArray, DiagnosticStatus, Encoders, Message, StepTiming,
};
use splitloop_report::{MissCause, Run, Usage, page};

/// A pendulum that is engaged from step 100 on. `edit` changes each step.
fn run(steps: impl IntoIterator<Item = u64>, edit: impl Fn(&mut Encoders, &mut StepTiming)) -> Run {
    let mut run = Run::default();
    for step in steps {
        let (period, engaged) = (0.04, step >= 100);
        let angles = vec![0.0, if engaged { 0.0 } else { 3.0 }];
        let mut sample = Encoders {
            step,
            period,
            counts: vec![0, 0],
            angles,
            ..Encoders::default()
        };
        let state = if engaged {
            StepTiming::ENGAGED
        } else {
            StepTiming::WAITING
        };
        let mut timing = StepTiming {
            step,
            period,
            latency: 1e-3,
            state,
            applied: vec![0.0],
            ..StepTiming::default()
        };
        edit(&mut sample, &mut timing);
        run.push(Message::Encoders(sample));
        run.push(Message::Timing(timing));
    }
    run
}

fn html(run: &Run) -> String {
    page("test", run, &run.summary())
}

fn diagnose(run: &mut Run, name: &str, message: &str, (key, value): (&str, &str)) {
    let status = DiagnosticStatus {
        level: 1,
        name: name.into(),
        message: message.into(),
        hardware_id: String::new(),
        values: vec![(key.into(), value.into())],
    };
    run.push(Message::Diagnostics(DiagnosticArray {
        header: Default::default(),
        status: vec![status],
    }));
}

#[test]
fn only_a_demo_that_reached_its_end_says_so() {
    let run = run(0..200, |sample, _| sample.counts.clear());
    let mut summary = run.summary();
    assert!(page("", &run, &summary).contains("The loop ran without a fault"));
    let usage = Usage {
        domain: 10,
        cpu_percent: None,
        rss_mb_early: None,
        rss_mb_end: None,
    };
    summary.nodes.insert("client".into(), usage);
    assert!(page("", &run, &summary).contains("The loop ran to the end"));
    summary.interrupted = true;
    let html = page("", &run, &summary);
    assert!(html.contains("stopped early") && !html.contains("to the end"));
}

#[test]
fn misses_are_put_down_to_the_cause_that_was_named_most() {
    assert!(!html(&run(0..200, |_, _| ())).contains("Why steps were missed"));
    let mut run = run(0..200, |_, timing| timing.missed = timing.step == 150);
    assert!(html(&run).contains("<td>Unknown</td>"));
    for (cause, advice) in [
        ("host", "wake"),
        ("network", "old"),
        ("none", "fine"),
        ("network", "wait"),
    ] {
        diagnose(&mut run, "hardware: deadline", advice, ("cause", cause));
    }
    let expected = [(MissCause::Network, "wait"), (MissCause::Host, "wake")];
    assert_eq!(run.miss_causes(), expected);
    assert!(html(&run).contains("<td>The network</td><td>wait</td>"));
}

#[test]
fn an_owner_is_shown_with_how_far_it_had_dealt() {
    let mut run = run(0..200, |_, _| ());
    assert!(!html(&run).contains("owner"));
    for seconds in ["10", "2.5", "NaN", "9"] {
        diagnose(&mut run, "client: owner", "", ("dealt_ahead_s", seconds));
    }
    assert!(html(&run).contains("<td>9 s</td><td>2.5 s</td>"));
}

#[test]
fn the_summary_has_the_runs_figures() {
    let summary = run(0..1010, |sample, timing| {
        match sample.step {
            504 => sample.angles[1] = 9f64.to_radians(),
            505 => sample.angles[1] = -2f64.to_radians(),
            _ => {}
        }
        timing.missed = timing.step >= 1000;
        timing.latency = if timing.missed {
            f64::NAN
        } else {
            (timing.step + 1) as f64 * 1e-5
        };
    })
    .summary();
    assert_eq!(
        (summary.steps, summary.engaged_steps, summary.missed_steps),
        (1010, 910, 10)
    );
    assert_eq!(
        (summary.engaged_at_s, summary.duration_s),
        (Some(4.0), 40.4)
    );
    assert!((summary.latency_ms.p50.unwrap() / 5.0 - 1.0).abs() < 5e-4);
    assert!((summary.latency_ms.p99.unwrap() / 9.9 - 1.0).abs() < 5e-4);
    let pendulum = summary.pendulum.unwrap();
    assert!(pendulum.balanced);
    assert!((pendulum.max_abs_alpha_deg.unwrap() - 2.0).abs() < 1e-12);
}

#[test]
fn each_way_to_fail_is_named() {
    let failure = |run: Run| {
        let summary = run.summary();
        assert!(!summary.pendulum.unwrap().balanced);
        summary.failure.unwrap()
    };
    let at = |step, state| {
        run(0..500, move |_, timing| {
            if timing.step == step {
                (timing.state, timing.fault) = (state, "arm travel".into());
            }
        })
    };
    assert_eq!(failure(run(0..100, |_, _| ())), "control never engaged");
    assert!(failure(at(200, StepTiming::FAULT)).ends_with("fault: arm travel"));
    assert!(failure(at(499, StepTiming::WAITING)).contains("disengaged"));
    let fell_once = run(0..500, |sample, _| {
        sample.angles[1] += if sample.step == 120 { 2.0 } else { 0.0 }
    });
    assert_eq!(failure(fell_once), "the pendulum fell");
}

#[test]
fn repeats_gaps_and_restarts_keep_time_running_forward() {
    let run = run([5, 5, 6, 9, 0, 1], |_, _| ());
    let summary = run.summary();
    assert_eq!(
        (summary.steps, summary.unrecorded_steps, summary.duration_s),
        (5, 2, 0.28)
    );
    assert!(html(&run).contains("The hardware node started again"));
}

#[test]
fn a_long_run_gives_a_small_page_that_keeps_a_single_spike() {
    let run = run(0..1_000_000, |sample, timing| {
        let noise = (sample.step as f64).sin();
        sample.angles = vec![noise, 0.01 * noise];
        timing.latency *= 2.0 + noise;
        timing.missed = timing.step % 7 == 0;
        timing.applied[0] = if timing.step == 654_321 {
            9000.0
        } else {
            noise
        };
    });
    let html = html(&run);
    assert!(html.len() < 300_000, "{}", html.len());
    assert!(html.contains(r#"text-anchor="end">5000<"#));
}

#[test]
fn a_linear_plant_gets_its_own_signals() {
    let run = run(0..200, |sample, timing| {
        (sample.counts, sample.angles) = (vec![], vec![-3.0; 100]);
        timing.applied = vec![1.0, 2.0];
    });
    let json = serde_json::to_value(run.summary()).unwrap();
    assert_eq!(
        (&json["max_abs_output"], json.get("balanced")),
        (&3.0.into(), None)
    );
    let html = html(&run);
    assert!(html.contains("Plant input u1") && html.contains("first 6 of the plant's 100 outputs"));
    assert!(!html.contains("endulum"));
}

#[test]
fn odd_values_and_markup_do_not_break_the_page() {
    for value in [f64::NAN, f64::INFINITY, 1e300, 1e-320, 0.0, -1.0] {
        let html = html(&run(0..200, |sample, timing| {
            (sample.angles[0], timing.applied[0], timing.latency) = (value, value, value);
            (timing.state, timing.fault) = (StepTiming::FAULT, "<script>".into());
        }));
        assert!(
            !html.contains("NaN") && !html.contains("<script>"),
            "{value}"
        );
    }
}
