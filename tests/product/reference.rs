//! The command-line reference in the manual is what `--help` prints.

use std::process::Command;

use crate::support::in_repository;

fn help(command: &[&str]) -> String {
    let mut condgate = Command::new(env!("CARGO_BIN_EXE_condgate"));
    // Help shows the value of each variable that is set.
    let printed = condgate
        .args(command)
        .arg("--help")
        .env_clear()
        .output()
        .unwrap();
    assert!(printed.status.success());
    let lines = Vec::from_iter(
        std::str::from_utf8(&printed.stdout)
            .unwrap()
            .lines()
            .map(str::trim_end),
    );
    format!("```text\n{}\n```\n", lines.join("\n"))
}

#[test]
fn the_reference_is_written_from_the_flags() {
    let overview = help(&[]);
    let listed = overview.lines().take_while(|line| *line != "Options:");
    let commands = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let mut page = format!(
        "# Command line\n\nThis page is written from the definitions of the flags.\n\n{overview}"
    );
    for command in commands.filter(|command| !["", "help"].contains(command)) {
        page += &format!("\n## {command}\n\n{}", help(&[command]));
    }
    let path = in_repository("docs/cli.md");
    if std::env::var_os("CONDGATE_WRITE_REFERENCE").is_some() {
        std::fs::write(&path, &page).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == page,
        "docs/cli.md is out of date; run `CONDGATE_WRITE_REFERENCE=1 cargo test reference`"
    );
}
