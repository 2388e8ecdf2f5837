//! The `ssnal` command.

fn main() {}
