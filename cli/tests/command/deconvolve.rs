//! `ssnal deconvolve`: axes, PSF files and the report.

use crate::support::{Folder, assert_close, errors, npy};

/// A folder with `t.csv`: a time, and a trace with a spike of 80 at sample 20 under the blur `[1, 2, 1] / 4`.
fn with_trace() -> Folder {
    let level = |i: usize| [50, 30].get(i.abs_diff(20)).copied().unwrap_or(10);
    let rows: String = (0..64).map(|i| format!("{i};{},0\n", level(i))).collect();
    let folder = Folder::new();
    folder.write("t.csv", format!("time;signal\n{rows}")).write("k.csv", "10\n20\n10\n");
    folder
}

#[test]
fn a_trace_is_recovered_in_its_own_units() {
    let folder = with_trace();
    let report =
        folder.report("deconvolve t.csv --column signal --psf k.csv -o x.csv --noise 0.01 --preview p.png");
    let expected: Vec<f64> = (0..64).map(|i| if i == 20 { 80.0 } else { 0.0 }).collect();
    assert_close(&folder.numbers("x.csv"), &expected, 0.1);
    assert_close(&[report["background"].as_f64().unwrap()], &[10.0], 1e-9);
    assert!(report["lambda"].as_f64() > Some(0.0));
    assert_eq!(folder.report("inspect p.png")["axes"], "YXC");
}

#[test]
fn an_off_centre_psf_is_reported_and_can_be_centred() {
    let folder = with_trace();
    folder.write("k.csv", "1\n2\n1\n0\n0\n0\n0\n");
    let arguments = "deconvolve t.csv --column 2 --psf k.csv -o x.csv --noise 0.01";
    assert!(errors(&folder.run(arguments)).contains("off-centre"));
    assert!(folder.numbers("x.csv")[22] > 79.0);
    assert!(!errors(&folder.run(&format!("{arguments} --centre-psf"))).contains("warning"));
    assert!(folder.numbers("x.csv")[20] > 79.0);
}

#[test]
fn an_unnamed_stack_needs_its_axes_or_a_psf_that_settles_them() {
    let folder = Folder::new();
    let values: Vec<u8> = (0..4 * 8 * 8).map(|i| if i == 100 { 200 } else { 5 + (i % 3) as u8 }).collect();
    folder.write("s.npy", npy("|u1", "4, 8, 8", &values));
    folder.refuses("deconvolve s.npy --psf gaussian:1 -o x.tif", "--axes ZYX");
    folder.refuses("deconvolve s.npy --psf gaussian:1,1 -o x.tif", "--axes TYX");
    for (flags, axes, frames) in [
        ("gaussian:1,1,1", "ZYX", 1),
        ("gaussian:1 --axes tyx", "TYX", 4),
        ("gaussian:1,1 --axes ZYX", "ZYX", 4),
    ] {
        let report = folder.report(&format!("deconvolve s.npy -o x.tif --psf {flags}"));
        assert_eq!(report["frames"].as_array().unwrap().len(), frames);
        assert_eq!(folder.report("inspect x.tif")["axes"], axes);
    }
}

#[test]
fn bad_options_are_refused_by_name() {
    let folder = with_trace();
    folder.write("zero.csv", "1\n-1\n");
    for (flags, wanted) in [
        ("gaussian:x", "widths in pixels"),
        ("gaussian:-1", "0 or more"),
        ("gaussian:1e12", "limit"),
        ("gaussian:1,1", "one axis for each"),
        ("zero.csv", "cannot be normalised"),
        ("k.csv --noise -1", "noise"),
        ("k.csv --noise 1 --lambda 1", "cannot be used with"),
        ("k.csv --basis db99", "unknown basis"),
        ("k.csv --basis dct --nonnegative", "pixel basis"),
        ("k.csv --background lots", "takes a number"),
        ("k.csv --na 1.4", "widefield or confocal"),
        ("k.csv --psf k.csv", "2 PSFs for 1 channels"),
        ("k.csv --shared-axes T", "no separate frames"),
        ("k.csv --mask k.csv", "the mask has shape"),
        ("widefield", "needs --na"),
        ("widefield --na 1.4 --wavelength 520", "--pixel-size"),
        ("moffat:3,1", "beta above 1"),
        ("airy", "full width"),
        ("k.csv --preview p.jpg", ".png"),
    ] {
        folder.refuses(&format!("deconvolve t.csv --column 2 -o x.npy --psf {flags}"), wanted);
    }
}
