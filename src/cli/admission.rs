//! The flags that say what is admitted.

use std::path::PathBuf;

use clap::builder::{BoolishValueParser, PossibleValue, PossibleValuesParser, TypedValueParser};

use super::Failure;
use super::budget::BudgetArgs;
use crate::analysis::verify::{Invariants, RequiredInvariants};
use crate::load::{Allow, Waiver};
use crate::model::Vocabulary;

fn help(waiver: Waiver) -> &'static str {
    match waiver {
        Waiver::Incomplete => {
            "an enabled policy or a directory with parts that are unknown, missing or lost"
        }
        Waiver::Empty => "a set with no policies, which grants everything",
        Waiver::EmptyDirectory => "a directory with no devices or users",
        Waiver::NewStore => "a store that has never been written",
        Waiver::UnknownNames => {
            "in a question, a name or a user that nothing has, as the server takes it"
        }
    }
}

fn waivers() -> impl TypedValueParser<Value = Waiver> {
    let values = Waiver::ALL
        .iter()
        .map(|waiver| PossibleValue::new(waiver.name()).help(help(*waiver)));
    PossibleValuesParser::new(values).try_map(|word| Waiver::parse(&word).ok_or("it is not known"))
}

#[derive(clap::Args)]
pub(super) struct AllowArgs {
    /// Accept what is otherwise refused; may be a list with commas, or repeated
    #[arg(long, value_name = "WHAT", value_delimiter = ',', value_parser = waivers())]
    allow: Vec<Waiver>,
    #[arg(long, hide = true)]
    allow_incomplete: bool,
    #[arg(long, hide = true)]
    allow_empty: bool,
    #[arg(long, hide = true)]
    allow_empty_directory: bool,
    #[arg(long, hide = true)]
    allow_new_store: bool,
}

impl AllowArgs {
    /// The hidden flags keep their released meanings. In some commands, `--allow-empty` stands for
    /// more than `--allow empty` does.
    pub(super) fn allow(&self, also_meant_by_allow_empty: &[Waiver]) -> Allow {
        let mut allow = Allow::from_iter(self.allow.iter().copied());
        for (is_given, waiver) in [
            (self.allow_incomplete, Waiver::Incomplete),
            (self.allow_empty, Waiver::Empty),
            (self.allow_empty_directory, Waiver::EmptyDirectory),
            (self.allow_new_store, Waiver::NewStore),
        ] {
            if is_given {
                allow.insert(waiver);
            }
        }
        if self.allow_empty {
            allow.extend(also_meant_by_allow_empty.iter().copied());
        }
        allow
    }
}

#[derive(clap::Args)]
pub(super) struct GateArgs {
    /// Refuse a set unless every invariant in this file is proved of it
    #[arg(long, value_name = "FILE")]
    invariants: Option<PathBuf>,
    #[command(flatten)]
    pub budget: BudgetArgs,
}

impl GateArgs {
    pub(super) fn gate(&self) -> Result<Option<RequiredInvariants>, Failure> {
        let Some(path) = &self.invariants else {
            return Ok(None);
        };
        Ok(Some(RequiredInvariants::new(
            Invariants::read(path)?,
            self.budget.budget(),
        )))
    }
}

/// Whatever serves or publishes takes these flags from the environment too, so that both can share one.
pub(super) fn with_variable(flag: clap::Arg) -> clap::Arg {
    let variable = match flag.get_id().as_str() {
        "allow" => return flag.env("CONDGATE_ALLOW"),
        "invariants" => return flag.env("CONDGATE_INVARIANTS"),
        "allow_incomplete" => "CONDGATE_ALLOW_INCOMPLETE",
        "allow_empty" => "CONDGATE_ALLOW_EMPTY",
        "allow_empty_directory" => "CONDGATE_ALLOW_EMPTY_DIRECTORY",
        "allow_new_store" => "CONDGATE_ALLOW_NEW_STORE",
        _ => return flag,
    };
    flag.env(variable).value_parser(BoolishValueParser::new())
}
