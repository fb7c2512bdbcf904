//! Arranges `--help` for its readers: the commands in groups, and only the usual flags under `-h`.

use clap::Command;

/// A test makes sure that every command is in one of these.
const GROUPS: [(&str, &[&str]); 4] = [
    (
        "For developers, who call it from a service",
        &["init", "serve", "eval", "requests"],
    ),
    (
        "For operators, who run it",
        &[
            "publish", "history", "rollback", "sync", "export", "import", "bundle", "health",
        ],
    ),
    (
        "For identity admins, who write the policies",
        &[
            "check",
            "test",
            "diff",
            "verify",
            "replay",
            "devices",
            "report",
            "ui",
            "baseline",
            "crosscheck",
        ],
    ),
    ("Other", &["completions"]),
];

/// The flags that `-h` shows of the commands that have many. `--help` shows all.
const USUAL_FLAGS: [(&str, &[&str]); 7] = [
    (
        "serve",
        &[
            "directory",
            "gateway",
            "store",
            "grpc",
            "http",
            "ops",
            "decision-log",
            "invariants",
        ],
    ),
    (
        "eval",
        &[
            "directory",
            "explain",
            "format",
            "user",
            "group",
            "role",
            "app",
            "device",
            "compliant",
            "ip",
            "country",
            "platform",
            "mfa",
        ],
    ),
    (
        "sync",
        &[
            "out",
            "store",
            "memberships",
            "interval",
            "tenant",
            "client-id",
            "client-secret-file",
        ],
    ),
    (
        "publish",
        &["store", "dry-run", "note", "invariants", "if-revision"],
    ),
    (
        "verify",
        &[
            "baseline",
            "exclusions",
            "directory",
            "enforce-all",
            "witnesses",
            "format",
        ],
    ),
    (
        "diff",
        &[
            "directory",
            "enforce-all",
            "witnesses",
            "exit-code",
            "format",
        ],
    ),
    (
        "crosscheck",
        &[
            "directory",
            "limit",
            "out",
            "tenant",
            "client-id",
            "client-secret-file",
        ],
    ),
];

pub(super) fn arrange(mut command: Command) -> Command {
    for (name, usual) in USUAL_FLAGS {
        command = command.mut_subcommand(name, |subcommand| {
            subcommand.mut_args(|flag| {
                let is_unusual = flag.get_long().is_some_and(|long| !usual.contains(&long));
                flag.hide_short_help(is_unusual)
            })
        });
    }
    let commands = grouped_commands(&command);
    command.help_template(format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{commands}Options:\n{{options}}"
    ))
}

fn grouped_commands(command: &Command) -> String {
    let mut text = String::new();
    for (heading, names) in GROUPS {
        text += &format!("{heading}:\n");
        for name in names {
            let about = command
                .find_subcommand(name)
                .and_then(Command::get_about)
                .map(ToString::to_string)
                .unwrap_or_default();
            text += &format!("  {name:<12} {about}\n");
        }
        text += "\n";
    }
    text
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use clap::CommandFactory;

    use super::*;
    use crate::cli::Cli;

    #[test]
    fn every_command_is_in_a_group_and_every_usual_flag_exists() {
        let command = Cli::command();
        let grouped =
            BTreeSet::from_iter(GROUPS.iter().flat_map(|(_, names)| names.iter().copied()));
        assert_eq!(
            grouped,
            command.get_subcommands().map(Command::get_name).collect()
        );
        for (name, usual) in USUAL_FLAGS {
            let flags = Vec::from_iter(
                command
                    .find_subcommand(name)
                    .unwrap()
                    .get_arguments()
                    .filter_map(clap::Arg::get_long),
            );
            for flag in usual {
                assert!(flags.contains(flag), "{name} has no --{flag}");
            }
        }
    }
}
