//! A temporary folder to run the command in.

use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_ssnal");
pub const IDENTITY: &str = "[[operator]]\nkind = 'identity'\nshape = [3]\n";

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder with `p.toml`, whose solution is `[2, 0, -1]`.
    pub fn with_problem() -> Self {
        let folder = Self::new();
        folder
            .write("b.csv", "3\n0.5\n-2\n")
            .write("p.toml", format!("data = 'b.csv'\nlambda = 1\n{IDENTITY}"));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The numbers of a CSV file without a header, row by row.
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.text(name).lines().flat_map(|line| line.split(',')).map(|cell| cell.parse().unwrap()).collect()
    }

    pub fn file_count(&self) -> usize {
        self.0.path().read_dir().unwrap().count()
    }

    /// The command, with arguments that are separated by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// The JSON report of a run that must succeed.
    #[track_caller]
    pub fn report(&self, arguments: &str) -> Value {
        let output = self.run(&format!("{arguments} --json"));
        assert!(output.status.success(), "{}", errors(&output));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// Checks that a run is refused with a message that holds `wanted`, and that it leaves no file.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, wanted: &str) {
        let before = self.file_count();
        let output = self.run(arguments);
        assert_eq!(output.status.code(), Some(2), "{arguments}: {}", errors(&output));
        assert!(errors(&output).contains(wanted), "expected `{wanted}` in: {}", errors(&output));
        assert_eq!(self.file_count(), before);
    }
}

pub fn errors(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close =
        found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(close, "{found:?} is not {expected:?}");
}

/// A .npy file of version 1 with the given type, shape and data.
pub fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}
