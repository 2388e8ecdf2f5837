//! `ssnal solve` and the problem file.

use crate::support::{Folder, IDENTITY, assert_close, errors};

/// Solves `keys` with the 3 × 3 identity and the data `[3, 0.5, -2]`.
#[track_caller]
fn assert_solves_to(keys: &str, expected: &[f64]) {
    let folder = Folder::with_problem();
    folder
        .write("p.toml", format!("data = 'b.csv'\n{keys}\n{IDENTITY}"))
        .report("solve p.toml -o x.csv --tol 1e-10");
    assert_close(&folder.numbers("x.csv"), expected, 1e-4);
}

/// An ill-conditioned problem that first-order steps need very long for.
fn slow_problem() -> Folder {
    let folder = Folder::new();
    let data: String = (0..200_000).map(|i| format!("{}\n", (f64::from(i) / 5000.0).sin())).collect();
    folder.write("b.csv", data).write(
        "p.toml",
        "data = 'b.csv'\nlambda_ratio = 1e-8\noperator = { kind = 'cumsum', shape = 200000 }",
    );
    folder
}

#[test]
fn the_report_matches_the_closed_form_under_every_method() {
    let folder = Folder::with_problem();
    for flags in ["", "--method ssnal", "--method fista", "--black-box --threads 1 --memory-budget 1M"] {
        let report = folder.report(&format!("solve p.toml --output x.csv --tol 1e-12 {flags}"));
        assert_close(&folder.numbers("x.csv"), &[2.0, 0.0, -1.0], 1e-5);
        assert_eq!((&report["status"], &report["nnz"]), (&"converged".into(), &2.into()));
        assert_close(
            &["lambda", "objective", "gap", "eta"].map(|key| report[key].as_f64().unwrap()),
            &[1.0, 4.125, 0.0, 0.0],
            1e-5,
        );
        assert!(report["applications"].as_u64() > Some(0) && report["seconds"].is_number());
    }
    assert_eq!(folder.report("solve p.toml -o x.csv --lambda-ratio 0.5")["lambda"], 1.5);
    assert!(folder.run("solve p.toml -o x.csv").stderr.is_empty(), "a pipe gets no progress");
}

#[test]
fn each_model_key_reaches_the_solver() {
    assert_solves_to("lambda = 1\nnonnegative = true", &[2.0, 0.0, 0.0]);
    assert_solves_to("lambda = 1\nweights = [2, 0, 1]", &[1.0, 0.5, -1.0]);
    assert_solves_to("lambda = 1\nl2 = 1", &[1.0, 0.0, -0.5]);
    assert_solves_to("lambda = 1\nlower = -0.25\nupper = [1, inf, inf]", &[1.0, 0.0, -0.25]);
    assert_solves_to("lambda = 1\nsample_weight = [0.5, 4, 1]", &[1.0, 0.25, -1.0]);
    assert_solves_to("lambda = 1\nlinear = [0.5, 0.75, 0]\nx0 = [1, 1, 1]", &[2.5, 0.25, -1.0]);
    assert_solves_to("lambda = 0.25\nloss = 'huber'\ndelta = 0.5", &[2.75, 0.25, -1.75]);
    assert_solves_to("lambda = 0.25\nloss = 'huber'\ndelta = 0.2", &[0.0; 3]);
    let kept = 1.0 - 1.0 / 13_f64.sqrt();
    assert_solves_to("lambda = 1\ngroups = [0, 1, 0]", &[3.0 * kept, 0.0, -2.0 * kept]);
    assert_solves_to("lambda = 1\ngroup_axis = 0\nl1_share = 1", &[2.0, 0.0, -1.0]);
}

#[test]
fn each_way_of_setting_lambda_reaches_the_solver() {
    assert_solves_to("residual_norm = 1.5", &[2.0, 0.0, -1.0]);
    assert_solves_to("l1_norm = 3", &[2.0, 0.0, -1.0]);
    assert_solves_to("noise = 0.5\ndebias = true", &[3.0, 0.0, -2.0]);
    assert_solves_to("lambda = [2.5, 1]", &[0.5, 0.0, 0.0, 2.0, 0.0, -1.0]);
    assert_solves_to("path = { count = 2, smallest_ratio = 0.5 }", &[0.0, 0.0, 0.0, 1.5, 0.0, -0.5]);
}

#[test]
fn a_batch_gives_each_row_its_own_lambda() {
    let folder = Folder::new();
    folder.write(
        "p.toml",
        format!("data = [[3, 0.5, -2], [0, 5, 1]]\nbatch = true\nlambda = [1, 2]\n{IDENTITY}"),
    );
    assert_eq!(folder.report("solve p.toml -o x.csv --tol 1e-12")["solutions"][1]["lambda"], 2.0);
    assert_close(&folder.numbers("x.csv"), &[2.0, 0.0, -1.0, 0.0, 3.0, 0.0], 1e-5);
}

#[test]
fn cross_validation_and_the_noise_estimate_are_reported() {
    let folder = Folder::new();
    let problem = format!(
        "data = {:?}\noperator = {{ kind = 'matrix', values = {:?} }}",
        [[4.9, 5.1]; 10].concat(),
        [[1]; 20]
    );
    let report = folder
        .write("p.toml", format!("folds = 4\nlambda = [50, 0.01]\n{problem}"))
        .report("solve p.toml -o x.npy");
    assert_eq!((&report["lambda"], &report["cross_validation"][0]["lambda"]), (&0.01.into(), &50.0.into()));
    let report =
        folder.write("p.toml", format!("noise = 'estimate'\n{problem}")).report("solve p.toml -o x.npy");
    assert_close(&[report["noise"].as_f64().unwrap()], &[0.1], 0.01);
}

#[test]
fn libsvm_gives_both_the_matrix_and_the_data() {
    let folder = Folder::new();
    let problem = "data = { file = 't', variable = 'targets' }\nlambda = 1\noperator = { kind = 'matrix', values = 't' }";
    folder.write("t", "3 1:1\n-4 2:2\n").write("p.toml", problem).report("solve p.toml -o x.csv --tol 1e-12");
    assert_close(&folder.numbers("x.csv"), &[2.0, -1.75], 1e-5);
}

#[test]
fn a_problem_file_may_be_utf_16_with_windows_line_ends() {
    let folder = Folder::with_problem();
    let text = format!("\u{feff}# café\nversion = 1\n{}", folder.text("p.toml")).replace('\n', "\r\n");
    folder.write("P.TOML", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    assert_eq!(folder.report("solve P.TOML -o x.npy")["nnz"], 2);
}

#[test]
fn a_faulty_problem_is_refused_by_name() {
    for (from, to, wanted) in [
        ("lambda = 1", "lamda = 1", "nearest known one is `lambda`"),
        ("shape", "shap", "nearest known one is `shape`"),
        ("kind", "knid", "nearest known one is `kind`"),
        ("'identity'", "'identiy'", "nearest known one is `identity`"),
        ("[3]", "[3]\nnonnegative = true", "above the first [[operator]]"),
        ("[3]", "[4]", "shape"),
        ("lambda = 1", "", "λ is not set"),
        ("lambda = 1", "lambda = nan", "lambda"),
        ("lambda = 1", "lambda = 0,5", "decimal point"),
        ("lambda = 1", "lambda = '1'", "must be a number"),
        ("lambda = 1", "lambda = 1\nlambda_ratio = 0.1", "keep one"),
        ("lambda = 1", "version = 2\nfuture = 1", "version 2"),
        ("lambda = 1", "lambda = 1\ndelta = 1", "huber"),
        ("'b.csv'", "'absent.npy'", "absent.npy"),
        ("'b.csv'", "[1, nan, 2]", "index [1] is NaN"),
        ("'b.csv'", "[[1, 2], [3]]", "one row has 2"),
    ] {
        let folder = Folder::with_problem();
        folder
            .write("p.toml", folder.text("p.toml").replace(from, to))
            .refuses("solve p.toml -o x.npy", wanted);
    }
}

#[test]
fn a_limit_writes_the_best_x_and_exits_with_1() {
    let folder = slow_problem();
    for (flag, status) in [
        ("--time-limit 0", "time_limit"),
        ("--max-applications 20", "application_limit"),
        ("--max-iterations 5", "iteration_limit"),
    ] {
        let output = folder.run(&format!("solve p.toml -o {status}.npy --history h.csv {flag}"));
        assert_eq!(output.status.code(), Some(1));
        assert!(errors(&output).contains(&format!("not converged ({status})")));
        assert_eq!(folder.report(&format!("inspect {status}.npy"))["shape"][0], 200_000);
    }
    assert!(folder.text("h.csv").starts_with("seconds,applications,objective,gap\n"));
    assert!(folder.report("inspect h.csv")["shape"][0].as_u64() >= Some(4));
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_writes_the_best_x() {
    let folder = slow_problem();
    let mut command = folder.command("solve p.toml -o x.npy --method fista --tol 1e-12 --time-limit 60");
    let child =
        command.stdout(std::process::Stdio::null()).stderr(std::process::Stdio::piped()).spawn().unwrap();
    let catches_interrupts = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        assert!(!status.contains("zombie"), "the command ended early");
        let mask = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap() & 2 != 0
    };
    while !catches_interrupts() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(errors(&output).contains("not converged (interrupted)") && folder.path("x.npy").exists());
}
