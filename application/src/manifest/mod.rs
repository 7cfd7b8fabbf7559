//! Reads `trapeze.toml` and the files that it names, and checks every reference.

mod actions;
mod schedules;
mod sequences;
mod streams;
mod values;
mod variables;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use trapeze_common::text;
use trapeze_monitor::Deployment;
use trapeze_monitor::State;
use trapeze_monitor::admin::orders::LabelOrder;
use trapeze_monitor::application::{Application, Charter};
use trapeze_monitor::timetable::Schedule;
use trapeze_policy::file::{Item, Parsed, Section, TABLES, read_toml};
use trapeze_policy::{Edition, Policy};
use trapeze_states::Machine;

use crate::sources::Sources;
pub use actions::{Action, Web};
pub(crate) use actions::{DEFAULT_MEMORY, DEFAULT_TIMEOUT, MEMORIES, TIMEOUTS};
pub(crate) use sequences::MAX_STEPS;
pub use sequences::Sequence;
pub(crate) use values::is_action_name;

pub const MANIFEST: &str = "trapeze.toml";
/// This policy file is used even if the manifest does not name it: an application must not lose its labels by
/// an omission.
const USUAL_POLICY: &str = "policy.toml";
const START_WAITS: RangeInclusive<Duration> = Duration::from_secs(2)..=Duration::from_secs(120);
const KEYS: &[&str] = &[
    "name",
    "policy",
    "start_wait",
    "actions",
    "sequences",
    "streams",
    "workflows",
];

/// An `App` is an application that has been checked.
#[derive(Debug, Clone)]
pub struct App {
    /// The application's proxies and workers are given this description of it.
    pub outline: Application,
    pub policy: Arc<Policy>,
    pub policy_file: Option<PathBuf>,
    pub actions: BTreeMap<String, Action>,
    pub sequences: BTreeMap<String, Sequence>,
    /// These actions and sequences have a schedule.
    pub schedules: BTreeMap<String, Schedule>,
    pub machines: BTreeMap<String, Machine>,
    policy_text: Option<String>,
    definitions: BTreeMap<String, String>,
}

/// Reads and checks the application in `folder`, which may also be the path of the manifest itself.
pub fn load(folder: &Path) -> Result<App> {
    load_noting(folder, &mut Sources::default())
}

/// Works like [`load`], and notes in `sources` each path that it looks at, even if the application
/// is invalid.
pub(crate) fn load_noting(folder: &Path, sources: &mut Sources) -> Result<App> {
    let is_manifest = folder.ends_with(MANIFEST) && !folder.is_dir();
    let folder = folder.parent().filter(|_| is_manifest).unwrap_or(folder);
    let manifest = folder.join(MANIFEST);
    sources.note(&manifest);
    ensure!(
        manifest.exists(),
        "there is no {manifest:?}; name an application's folder, or make one with `trapeze init`"
    );
    let mut files = Files { folder, sources };
    let (path, source) = (manifest.to_string_lossy(), text::read(&manifest)?);
    let (mut app, workflows) = read_toml(&path, &source, KEYS, |root| read(root, &mut files))?;
    if let Some(file) = &app.policy_file {
        let (name, text) = (file.to_string_lossy(), text::read(file)?);
        app.policy = Arc::new(Policy::parse(&name, &text)?);
        read_toml(&name, &text, TABLES, |root| app.check_names(root))?;
        app.policy_text = Some(text);
    }
    read_toml(&path, &source, KEYS, |root| {
        read_under_policy(root, &mut app)
    })?;
    for (name, file) in workflows {
        let text = text::read(&file)?;
        let machine = Machine::parse(&file.to_string_lossy(), &text, &app.outline.actions)?;
        app.outline.activities.extend(machine.activities());
        app.machines.insert(name.clone(), machine);
        app.definitions.insert(name, text);
    }
    Ok(app)
}

/// Reads the manifest itself. The policy and the workflows' files are left for later, as their
/// errors lie in other files.
fn read(root: &Section<'_>, files: &mut Files<'_>) -> Parsed<(App, BTreeMap<String, PathBuf>)> {
    let name = root.require("name");
    let name = name.map_err(|error| error.help("begin with a line such as name = \"shop\""))?;
    values::check_plain_name(name.text()?, 64).map_err(|rule| name.error(rule))?;
    let policy_file = match root.get("policy") {
        Some(item) => Some(files.file(item)?),
        None => files.if_present(USUAL_POLICY),
    };

    let table = |key| root.get(key).map_or(Ok(Vec::new()), Item::entries);
    let actions = actions::read(&table("actions")?, files)?;
    let sequences = sequences::read(&table("sequences")?, &actions)?;
    let callable: BTreeSet<String> = actions.keys().chain(sequences.keys()).cloned().collect();
    let mut workflows = BTreeMap::new();
    for entry in table("workflows")? {
        values::check_plain_name(entry.key, 80).map_err(|rule| entry.key_error(rule))?;
        let section = entry.section(&["definition"])?;
        workflows.insert(
            entry.key.to_owned(),
            files.file(section.require("definition")?)?,
        );
    }
    let start_wait = root.get("start_wait");
    let start_wait = start_wait.map(|item| values::time(item, START_WAITS));
    let app = App {
        outline: Application {
            name: name.text()?.into(),
            streams: streams::read(&table("streams")?, &callable)?,
            actions: callable,
            workflows: workflows.keys().cloned().collect(),
            start_wait: start_wait.transpose()?,
            ..Application::default()
        },
        policy: Arc::new(Policy::single_label()),
        policy_file,
        actions,
        sequences,
        schedules: BTreeMap::new(),
        machines: BTreeMap::new(),
        policy_text: None,
        definitions: BTreeMap::new(),
    };
    Ok((app, workflows))
}

/// Reads and checks the parts of the manifest whose meaning depends on the policy.
fn read_under_policy(root: &Section<'_>, app: &mut App) -> Parsed<()> {
    let table = |key| root.get(key).map_or(Ok(Vec::new()), Item::entries);
    for entry in [table("actions")?, table("sequences")?].concat() {
        for item in entry.entries()? {
            match item.key {
                "env" => variables::check_if_pinned(&app.policy, entry.key, &item)?,
                "schedule" => {
                    let schedule = schedules::read(app, entry.key, &item)?;
                    app.schedules.insert(entry.key.into(), schedule);
                }
                _ => {}
            }
        }
    }
    Ok(())
}

impl App {
    pub fn deployment(&self, state: &State) -> Result<Deployment> {
        Ok(Deployment {
            application: self.outline.clone(),
            policy: self.policy.clone(),
            database: state.database.clone(),
            keys: state.envelope_keys()?,
        })
    }

    pub fn label_order<'a>(&'a self, state: &'a State) -> LabelOrder<'a> {
        LabelOrder {
            database: &state.database,
            owner: format!("application {}", self.outline.name),
            policy: &self.policy,
        }
    }

    pub(crate) fn policy_text(&self) -> Option<&str> {
        self.policy_text.as_deref()
    }

    pub(crate) fn charter(&self, action: &str) -> Charter {
        Charter {
            application: self.outline.clone(),
            policy: self.policy_text.clone(),
            action: action.into(),
            sequence: None,
        }
    }

    pub(crate) fn needs_same_worker_as(&self, other: &Self) -> bool {
        self.outline == other.outline
            && self.policy_text == other.policy_text
            && self.definitions == other.definitions
            && self.schedules == other.schedules
    }

    /// Returns a reminder for whoever installs the actions without a worker, if they have schedules.
    pub(crate) fn need_for_a_worker(&self) -> Option<String> {
        let names = Vec::from_iter(self.schedules.keys().map(String::as_str)).join(", ");
        (!names.is_empty()).then(|| {
            format!(
                "schedules need a worker, so run `trapeze worker` with this manifest for: {names}"
            )
        })
    }

    /// Refuses a table of the policy that is about something which the manifest does not have.
    fn check_names(&self, policy: &Section<'_>) -> Parsed<()> {
        let entries = |table| policy.get(table).map_or(Ok(Vec::new()), Item::entries);
        let (outline, with_code) = (&self.outline, BTreeSet::from_iter(self.actions.keys()));
        let mut tables = vec![
            ("declassifiers", "action", with_code.clone()),
            ("granters", "action", with_code),
            ("streams", "stream", outline.streams.keys().collect()),
            ("workflows", "workflow", outline.workflows.iter().collect()),
        ];
        // In edition 2, a misspelt name would drop an action's routes.
        if self.policy.edition() > Edition::First {
            tables.push(("actions", "action", outline.actions.iter().collect()));
        }
        for (table, kind, names) in tables {
            let is_unknown = |entry: &&Item<'_>| !names.contains(&entry.key.to_owned());
            let entries = entries(table)?;
            let Some(entry) = entries.iter().find(is_unknown) else {
                continue;
            };
            if kind == "action" && self.sequences.contains_key(entry.key) {
                return Err(entry
                    .key_error(format!("{:?} is a sequence, which has no code", entry.key))
                    .help(format!(
                        "make one of its steps the {}",
                        table.trim_end_matches('s')
                    )));
            }
            let error = entry.key_error(format!("{MANIFEST} has no {kind} {:?}", entry.key));
            return Err(error.help(values::suggest(entry.key, names.iter().copied())));
        }
        for entry in entries("actions")? {
            let is_for_code = |it: &Item<'_>| ["runs_at", "up_to", "raise_wait"].contains(&it.key);
            let is_checked = self.policy.edition() > Edition::First;
            if is_checked
                && self.sequences.contains_key(entry.key)
                && let Some(item) = entry.entries()?.into_iter().find(is_for_code)
            {
                let message = format!("{:?} is a sequence, which has no code", entry.key);
                let help = format!("give {} to each step that needs it", item.key);
                return Err(item.key_error(message).help(help));
            }
        }
        for entry in entries("http")?.iter().chain(&entries("secrets")?) {
            let lists = entry
                .entries()?
                .into_iter()
                .filter(|it| it.key == "actions");
            for item in lists.flat_map(|list| list.one_or_many()) {
                let name = item.text()?;
                if self.sequences.contains_key(name) {
                    let error = item.error(format!("{name:?} is a sequence, which has no code"));
                    return Err(error.help("name one of its steps"));
                }
                if !self.actions.contains_key(name) {
                    let error = item.error(format!("{MANIFEST} has no action {name:?}"));
                    return Err(error.help(values::suggest(name, self.actions.keys())));
                }
            }
        }
        Ok(())
    }
}

/// `Files` finds the files that the manifest names, and notes each path in `sources`.
struct Files<'a> {
    folder: &'a Path,
    sources: &'a mut Sources,
}

impl Files<'_> {
    fn if_present(&mut self, name: &str) -> Option<PathBuf> {
        let path = self.folder.join(name);
        self.sources.note(&path);
        path.symlink_metadata().is_ok().then_some(path)
    }

    fn file_or_folder(&mut self, item: &Item<'_>) -> Parsed<PathBuf> {
        let name = item.text()?;
        if name.is_empty() || Path::new(name).is_absolute() {
            return Err(item.error(format!("give a path from the folder of {MANIFEST}")));
        }
        let path = self.folder.join(name);
        self.sources.note(&path);
        match path.metadata() {
            Ok(found) if found.is_file() || found.is_dir() => Ok(path),
            Ok(_) => Err(item.error(format!("{path:?} is not a file or a folder"))),
            Err(cause) => {
                let error = item.error(format!("cannot find {path:?}: {}", cause.kind()));
                Err(error.help(advice_on_missing(&path)))
            }
        }
    }

    fn file(&mut self, item: &Item<'_>) -> Parsed<PathBuf> {
        let path = self.file_or_folder(item)?;
        if path.is_dir() {
            return Err(item.error(format!("{path:?} is a folder, not a file")));
        }
        Ok(path)
    }
}

fn advice_on_missing(path: &Path) -> String {
    if path.to_string_lossy().contains('\\') {
        return "separate folders with /".into();
    }
    let folder = Path::new(".").join(path.parent().unwrap_or(path));
    let neighbours = folder.read_dir().into_iter().flatten().flatten();
    let names = neighbours.filter_map(|entry| entry.file_name().into_string().ok());
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    match trapeze_policy::nearest(&name, names) {
        Some(near) => format!("did you mean {near:?}?"),
        None => format!("a path starts from the folder of {MANIFEST}"),
    }
}
