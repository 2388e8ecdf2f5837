//! Output is whole or absent, and never replaces an input.

use crate::support::{Folder, IDENTITY, assert_close};

#[test]
fn an_input_is_never_overwritten() {
    let folder = Folder::with_problem();
    std::fs::hard_link(folder.path("b.csv"), folder.path("hard.csv")).unwrap();
    for flags in
        ["-o b.csv", "-o ./b.csv", "-o hard.csv", "-o x.csv --history p.toml", "-o x.csv --history ./x.csv"]
    {
        folder.refuses(&format!("solve p.toml {flags}"), "also uses that file");
    }
    folder.refuses("deconvolve b.csv --psf gaussian:1 -o b.csv", "also uses that file");
    folder.refuses("deconvolve other.csv --psf b.csv -o b.csv", "also uses that file");
    assert_eq!(folder.text("b.csv"), "3\n0.5\n-2\n");
}

#[test]
fn a_bad_destination_is_found_before_the_solve() {
    let folder = Folder::with_problem();
    std::fs::create_dir(folder.path("folder.npy")).unwrap();
    // The solver would refuse this λ, so these messages show that it never ran.
    for (flags, wanted) in [
        ("-o absent/x.npy", "must exist"),
        ("-o folder.npy", "folder"),
        ("-o x.jpg", "must end in"),
        ("-o x.png", "one flat picture"),
        ("-o x.wav", "sample rate"),
    ] {
        folder.refuses(&format!("solve p.toml --lambda -1 {flags}"), wanted);
    }
}

#[test]
fn an_earlier_output_survives_a_refusal_and_a_failed_write() {
    let folder = Folder::with_problem();
    folder.write("x.tif", "earlier").refuses("solve p.toml --lambda -1 -o x.tif", "lambda");
    folder.write("p.toml", format!("data = [1e60, 0, 0]\nlambda_ratio = 0.5\n{IDENTITY}"));
    folder.refuses("solve p.toml -o x.tif", "32-bit float");
    assert_eq!(folder.text("x.tif"), "earlier");
}

#[cfg(unix)]
#[test]
fn a_link_is_written_through() {
    let folder = Folder::with_problem();
    std::os::unix::fs::symlink("target.csv", folder.write("target.csv", "earlier").path("link.csv")).unwrap();
    folder.report("solve p.toml -o link.csv --tol 1e-12");
    assert_close(&folder.numbers("target.csv"), &[2.0, 0.0, -1.0], 1e-5);
}

#[test]
fn every_output_format_reads_back() {
    let folder = Folder::with_problem();
    for name in ["x.npy", "X.TIF", "x.fits", "x.csv", "x.tsv"] {
        folder.report(&format!("solve p.toml -o {name} --tol 1e-12"));
        let report = folder.report(&format!("inspect {name}"));
        assert_close(
            &["min", "max", "sum"].map(|key| report[key].as_f64().unwrap()),
            &[-1.0, 2.0, 1.0],
            1e-5,
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_hang_up_stops_a_solve_unless_it_was_ignored() {
    let folder = Folder::new();
    let noise: Vec<u8> = std::iter::repeat_with(|| fastrand::u8(..)).take(1 << 18).collect();
    folder.write("a.npy", crate::support::npy("|u1", "512, 512", &noise));
    let solve = "deconvolve a.npy --psf gaussian:3 --lambda-ratio 1e-9 --l2 0 --nonnegative false --tol 1e-13 \
                 --threads 1 --time-limit 3 --json -o x.npy";
    // The signal is sent once the command catches Ctrl-C, which is the second bit of this mask.
    let script = format!(
        "(until grep -q 'SigCgt.*[2367abef]$' /proc/$$/status && [ /proc/$$/exe -ef \"$0\" ] || [ ! -e /proc/$$ ]; \
         do sleep 0.05; done; sleep 0.1; kill -HUP $$) & trap \"$1\" HUP; exec \"$0\" {solve}"
    );
    for (action, status) in [("", "time_limit"), ("-", "interrupted")] {
        let mut shell = std::process::Command::new("env");
        shell.args(["--default-signal=HUP", "sh", "-c", &script, crate::support::BINARY, action]);
        let output = shell.current_dir(folder.path("")).output().unwrap();
        assert_eq!(serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()["status"], status);
    }
}
