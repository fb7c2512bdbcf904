//! Streams devices and users from files, and reads one that a store, a sync or the admin API gives.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::files::{ListedFile, Listing, unreadable};
use super::json::{Node, Values};
use super::read::{self, Origin, Reader};
use super::recognise::{Kind, in_graph_shape, next_link, recognise};
use super::records::{self, Piece};
use super::{Code, Diagnostic, Place, naming};
use crate::model::{DeviceRecord, Names, SyncTime, UserRecord};

#[derive(Debug, Clone)]
pub(crate) enum Entry {
    Device(DeviceRecord),
    User(UserRecord),
}

/// A different entry has this id already.
#[derive(Debug, thiserror::Error)]
#[error("{} is defined twice, differently", crate::text::quote(.0))]
pub(crate) struct Contradiction(pub String);

/// Takes what directory files hold.
pub(crate) trait Sink {
    fn add(&mut self, entry: Entry) -> Result<(), Contradiction>;

    fn names(&mut self) -> &mut Names;

    fn synced(&mut self, time: SyncTime);
    /// A table has given at least one record.
    fn filled_table(&mut self, path: &Path);

    /// Something was cut, lost or misspelt, and has been read as unknown. Fails if that is not accepted.
    fn doubt(&mut self, diagnostic: Diagnostic) -> Result<(), Box<Diagnostic>>;
}

/// An entry as far as it can be read, and what is wrong with it.
pub(crate) struct Examined<T> {
    record: Option<T>,
    faults: Vec<Diagnostic>,
}

impl<T> Examined<T> {
    /// For a write, which must be sound.
    pub(crate) fn whole(mut self) -> Result<T, Box<Diagnostic>> {
        if !self.faults.is_empty() {
            self.record = None;
        }
        self.into_partial()
    }

    /// For what was accepted earlier. Its damaged parts are unknown.
    pub(crate) fn into_partial(self) -> Result<T, Box<Diagnostic>> {
        let empty = || {
            Diagnostic::new(
                Code::InvalidJson,
                Place::file(""),
                "the record is empty",
                "write it again",
            )
        };
        self.record
            .ok_or_else(|| self.faults.into_iter().next().unwrap_or_else(empty).into())
    }
}

fn check<T>(
    origin: Origin<'_>,
    node: &Node<'_>,
    read: impl FnOnce(&Reader<'_>) -> Option<T>,
) -> Examined<T> {
    let reader = Reader::new(origin, node);
    Examined {
        record: read(&reader),
        faults: reader.into_diagnostics(),
    }
}

fn check_text<T>(
    label: &str,
    json: &[u8],
    read: impl FnOnce(&Reader<'_>) -> Option<T>,
) -> Examined<T> {
    match Values::new(&String::from_utf8_lossy(json)).next() {
        Some(Ok(node)) => check(
            Origin::Record {
                file: label,
                line: 0,
            },
            &node,
            read,
        ),
        broken => {
            let invalid = |error: super::json::SyntaxError| {
                Diagnostic::new(
                    Code::InvalidJson,
                    Place::file(label),
                    error.message,
                    "write it again",
                )
            };
            Examined {
                record: None,
                faults: Vec::from_iter(broken.and_then(Result::err).map(invalid)),
            }
        }
    }
}

pub(crate) fn device(json: &[u8]) -> Examined<DeviceRecord> {
    check_text("the device", json, read::device)
}

pub(crate) fn user(json: &[u8]) -> Examined<UserRecord> {
    check_text("the user", json, |reader| {
        read::user(reader, is_expanded(reader.root) == Some(true))
    })
}

/// Reads what `write::names` wrote.
pub(crate) fn names(json: &[u8]) -> Names {
    let mut names = Names::default();
    for node in Values::new(&String::from_utf8_lossy(json)).map_while(Result::ok) {
        naming::learn(&node, &mut names);
    }
    names
}

/// The files of a directory. A spreadsheet saves tables as `.txt` too, and a blank one may be a table that was lost.
pub(crate) fn list_files(paths: &[PathBuf]) -> Listing {
    let may_be_table =
        |start: &str| start.trim().is_empty() || records::has_table(start, is_header);
    Listing::of(paths).with_tables(|file| is_text_in_folder(file) && may_be_table(&file.sniff()))
}

fn is_text_in_folder(file: &ListedFile) -> bool {
    !file.named && file.has_extension(&["txt"])
}

/// Reads every file of a listing. It ends at the first error.
pub(crate) fn read_files(listing: &Listing, sink: &mut impl Sink) -> Result<(), Box<Diagnostic>> {
    listing.failures().next().map_or(Ok(()), Err)?;
    for file in listing
        .files()
        .filter(|file| file.is_json() || file.is_table())
    {
        Stream {
            name: &file.name(),
            sink,
            memberships: MembershipSource::Plain,
            has_content: false,
        }
        .read(file)?;
    }
    Ok(())
}

fn is_header(row: &Node<'_>) -> bool {
    matches!(
        recognise(row, true),
        Kind::Record(_) | Kind::Named | Kind::Foreign(_)
    )
}

/// Where the memberships of the current page come from.
enum MembershipSource {
    Plain,
    Expanded,
    /// The page may say so after its records. These users wait for that, each with its line.
    Untold(Vec<(usize, UserRecord)>),
}

/// Whether its context says that it comes from `$expand`, which cuts lists without a sign.
fn is_expanded(node: &Node<'_>) -> Option<bool> {
    node.text_of("@odata.context")
        .map(|context| context.contains("emberOf("))
}

struct Stream<'a, S> {
    name: &'a str,
    sink: &'a mut S,
    memberships: MembershipSource,
    has_content: bool,
}

impl<S: Sink> Stream<'_, S> {
    fn read(&mut self, file: &ListedFile) -> Result<(), Box<Diagnostic>> {
        let mut outcome = Ok(());
        let each = |line, piece: Piece<'_>| {
            outcome = self.take(line, piece);
            if outcome.is_ok() {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        let streamed = file
            .open()
            .and_then(|input| records::for_each(input, Some(is_header), each));
        streamed.map_err(|error| unreadable(Path::new(self.name), error))?;
        if outcome.is_err() && file.is_table() && !records::has_table(&file.sniff(), is_header) {
            let help = "a table of devices needs a `deviceId` column, and one of users an `id` or `objectId` column";
            return Err(self.error(
                0,
                Code::InvalidValue,
                "no header of devices or users was found",
                help,
            ));
        }
        if self.has_content && file.is_table() {
            self.sink.filled_table(&file.shown);
        }
        if outcome.is_ok() && !self.has_content && file.sniff().trim().is_empty() {
            let empty = self.error(
                0,
                Code::InvalidJson,
                "the file is empty",
                "export it again, or write `[]`",
            );
            return if is_text_in_folder(file) {
                self.sink.doubt(*empty)
            } else {
                Err(empty)
            };
        }
        outcome
    }

    fn error(
        &self,
        line: usize,
        code: Code,
        message: impl Into<String>,
        help: &str,
    ) -> Box<Diagnostic> {
        let place = Origin::Record {
            file: self.name,
            line,
        }
        .place(&Node::text(""));
        Diagnostic::new(code, place, message, help).into()
    }

    fn take(&mut self, line: usize, piece: Piece<'_>) -> Result<(), Box<Diagnostic>> {
        match piece {
            Piece::Record(node) => self.add(line, node, recognise(node, false)),
            Piece::Row(node) => self.add(line, node, recognise(node, true)),
            Piece::PageStart(page) => self.start_page(page),
            Piece::PageEnd(page) => self.end_page(line, page),
            Piece::Broken(cause) => Err(self.error(
                line,
                Code::InvalidJson,
                cause,
                "mend the file, or export it again",
            )),
            Piece::Pause => Ok(()),
        }
    }

    fn start_page(&mut self, page: &Node<'_>) -> Result<(), Box<Diagnostic>> {
        self.add_waiting(is_expanded(page) == Some(true))?;
        self.memberships = match is_expanded(page) {
            Some(true) => MembershipSource::Expanded,
            Some(false) => MembershipSource::Plain,
            None => MembershipSource::Untold(Vec::new()),
        };
        Ok(())
    }

    fn add_waiting(&mut self, may_be_cut: bool) -> Result<(), Box<Diagnostic>> {
        let MembershipSource::Untold(waiting) =
            std::mem::replace(&mut self.memberships, MembershipSource::Plain)
        else {
            return Ok(());
        };
        waiting.into_iter().try_for_each(|(line, mut user)| {
            for list in user.groups.iter_mut().chain(&mut user.roles) {
                list.is_partial |= may_be_cut;
            }
            self.add_entry(line, Entry::User(user))
        })
    }

    fn end_page(&mut self, line: usize, page: &Node<'_>) -> Result<(), Box<Diagnostic>> {
        self.add_waiting(is_expanded(page) == Some(true))?;
        if next_link(page).is_none() {
            return Ok(());
        }
        let message = "this page still has `@odata.nextLink`, so the export is incomplete";
        self.sink.doubt(*self.error(
            line,
            Code::PartialExport,
            message,
            "join all its pages, then drop the links",
        ))
    }

    fn add(&mut self, line: usize, node: &Node<'_>, kind: Kind<'_>) -> Result<(), Box<Diagnostic>> {
        self.has_content = true;
        let origin = Origin::Record {
            file: self.name,
            line,
        };
        let Examined { record, mut faults } = match kind {
            Kind::Device => check(origin, node, |reader| {
                read::device(reader).map(Entry::Device)
            }),
            Kind::User => {
                let is_expanded = matches!(self.memberships, MembershipSource::Expanded)
                    || is_expanded(node) == Some(true);
                check(origin, node, |reader| {
                    read::user(reader, is_expanded).map(Entry::User)
                })
            }
            Kind::Record(translate) => {
                let translated = translate(node);
                return self.add(line, &translated, in_graph_shape(&translated));
            }
            Kind::Named if node.get("members").is_some() => {
                let help =
                    "export each user with their groups, as `condgate sync --memberships` does";
                return Err(self.error(
                    line,
                    Code::InvalidValue,
                    "a group's `members` are not read",
                    help,
                ));
            }
            Kind::Named => {
                naming::learn(node, self.sink.names());
                return Ok(());
            }
            Kind::Settings(inner) if node.members().count() == 1 => {
                let mut settings = read::Settings::default();
                let read = check(origin, node, |reader| {
                    settings.read(reader, inner);
                    Some(())
                });
                read.whole()?;
                if let Some(time) = settings.sync {
                    self.sink.synced(time);
                }
                return Ok(());
            }
            Kind::Foreign(foreign) => return Err(foreign.refusal(origin.place(node)).into()),
            // PowerShell writes a list of one as the item.
            Kind::Other if let Some(only) = node.get("value").filter(|only| only.is_object()) => {
                self.start_page(node)?;
                self.add(line, only, recognise(only, false))?;
                return self.end_page(line, node);
            }
            _ => {
                let message = "this is neither a device (with `deviceId`) nor a user (with `id`)";
                return Err(self.error(
                    line,
                    Code::InvalidValue,
                    message,
                    "keep only exported devices, users and groups here",
                ));
            }
        };
        let Some(entry) = record else {
            return faults.pop().map_or(Ok(()), |fault| Err(fault.into()));
        };
        faults
            .into_iter()
            .try_for_each(|fault| self.sink.doubt(fault))?;
        let is_uncounted = || {
            node.get("transitiveMemberOf").is_some() && !node.has("transitiveMemberOf@odata.count")
        };
        match (entry, &mut self.memberships) {
            (Entry::User(user), MembershipSource::Untold(waiting)) if is_uncounted() => {
                waiting.push((line, user))
            }
            (entry, _) => self.add_entry(line, entry)?,
        }
        Ok(())
    }

    fn add_entry(&mut self, line: usize, entry: Entry) -> Result<(), Box<Diagnostic>> {
        self.sink.add(entry).map_err(|error| {
            self.error(
                line,
                Code::ConflictingDefinition,
                error.to_string(),
                "remove the stale one",
            )
        })
    }
}
