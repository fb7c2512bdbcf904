//! Arguments, output and exit codes.

mod admission;
mod baseline;
mod budget;
mod bundle;
mod check;
mod crosscheck;
mod devices;
mod diagnostics;
mod diff;
mod eval;
mod exit;
mod explain_decision;
mod explain_sign_ins;
mod health;
mod help;
mod history;
mod init;
mod input;
mod logging;
mod members;
mod output;
mod progress;
mod publish;
mod question;
mod replay;
mod report;
mod requests;
mod serve;
mod store;
mod sync;
mod tenant;
mod test;
mod trial_tokens;
mod ui;
mod verify;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use exit::{Exit, Failure, Finished};

use crate::analysis::verify::Baseline;

/// Decides sign-ins by Microsoft Entra Conditional Access policies.
///
/// Exit codes: 0 done, whatever the decision; 1 an error finding, a failed test or a failed proof;
/// 2 bad usage or unreadable input.
#[derive(Parser)]
#[command(name = "condgate", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    Serve(Box<serve::Args>),
    /// Decide a sign-in given by flags, or requests in JSON
    Eval(Box<eval::Args>),
    /// Load and lint policies
    Check(check::Args),
    /// Run policy tests
    Test(test::Args),
    /// Prove invariants over every sign-in, or report the usual gaps
    Verify(verify::Args),
    /// Show how two sets decide differently, or prove that they never do
    Diff(diff::Args),
    /// Print a baseline as a file of invariants, to read or to adapt
    Baseline {
        /// Which one
        name: Baseline,
    },
    /// Write a report in HTML or Markdown, for someone who will never run this
    Report(report::Args),
    /// Compare our answers with those of the tenant's own What If
    Crosscheck(Box<crosscheck::Args>),
    /// Run decision logs or Entra sign-in logs against a set
    Replay(replay::Args),
    /// List the devices that a filter matches, and say why it misses those that it seems meant for
    Devices(devices::Args),
    /// Make a seeded mix of requests for a load test with ghz
    Requests(requests::Args),
    /// Serve the What If page on this machine
    Ui(ui::Args),
    /// Write tests and invariants for an export, or a starter set of policies in an empty folder
    Init(init::Args),
    /// Write any export as one compact UTF-8 file with the same revision
    Bundle(bundle::Args),
    /// Copy a tenant from Microsoft Graph into a folder or a store
    Sync(Box<sync::Args>),
    /// Replace the policies in a store, and leave its users and devices as they are
    Publish(publish::Args),
    /// List the sets of policies that a store has held
    History(history::Args),
    /// Go back to an earlier set of policies in a store
    Rollback(publish::RollbackArgs),
    /// Exit with 0 if a running server is ready, and with 1 if it is not
    Health(health::Args),
    /// Write a store's contents to a folder as plain JSON, which is also its backup
    Export(store::Args),
    /// Replace a store's contents with those of an exported folder
    Import(store::ImportArgs),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the `condgate` command.
pub fn main() -> ExitCode {
    let matches = help::arrange(Cli::command()).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let finished = match cli.command {
        Command::Serve(args) => serve::run(&args),
        Command::Eval(args) => eval::run(&args),
        Command::Check(args) => check::run(args),
        Command::Test(args) => test::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Diff(args) => diff::run(&args),
        Command::Baseline { name } => baseline::run(name),
        Command::Report(args) => report::run(&args),
        Command::Crosscheck(args) => crosscheck::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Devices(args) => devices::run(&args),
        Command::Requests(args) => requests::run(&args),
        Command::Ui(args) => ui::run(args),
        Command::Init(args) => init::run(&args),
        Command::Bundle(args) => bundle::run(&args),
        Command::Sync(args) => sync::run(&args),
        Command::Publish(args) => publish::publish(&args),
        Command::History(args) => history::run(&args),
        Command::Rollback(args) => publish::rollback(&args),
        Command::Health(args) => health::run(&args),
        Command::Export(args) => store::export(&args),
        Command::Import(args) => store::import(&args),
        Command::Completions { shell } => {
            clap_complete::generate(
                shell,
                &mut Cli::command(),
                "condgate",
                &mut output::stdout(),
            );
            Ok(Exit::Done)
        }
    };
    let exit = finished.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "error: {error}");
        Exit::Unreadable
    });
    ExitCode::from(exit as u8)
}
