//! Reads a definition, and refuses all that the engine would not carry out.

use std::collections::{BTreeMap, BTreeSet};

use trapeze_policy::PolicyError;
use trapeze_policy::file::Parsed;

use super::choice::Rule;
use super::path::{Filter, Path, Placement};
use super::recovery::{Catcher, Retrier, read_handlers};
use super::source::{Entry, Fields, Node, suggest};
use super::template::{COUNT, SECONDS, SOME_SECONDS, Setting, TEXT, TIMESTAMP, Template};
use super::{Kind, Machine, Map, State, Task};

const MAX_DEFINITION_BYTES: usize = 1 << 20;
const MAX_NAME_CHARS: usize = 80;
const MAX_NESTING: usize = 8;
/// A Map runs at most this many items at once at each depth of nesting, outermost first.
const MAP_WIDTHS: [u32; 3] = [40, 10, 10];

const FILTERS: &str = "InputPath OutputPath";
const ONWARD: &str = "Next End";
const WORK: &str = "Parameters ResultSelector ResultPath Retry Catch";
const TASK: &str =
    "Resource TimeoutSeconds TimeoutSecondsPath HeartbeatSeconds HeartbeatSecondsPath";
const WAITS: [&str; 4] = ["Seconds", "SecondsPath", "Timestamp", "TimestampPath"];
const MAP: &str = "ItemProcessor Iterator ItemsPath ItemSelector MaxConcurrency MaxConcurrencyPath";
/// This table lists each type of state, with its fields.
const TYPES: [(&str, &[&str]); 8] = [
    ("Task", &[TASK, FILTERS, WORK, ONWARD]),
    ("Choice", &["Choices Default", FILTERS]),
    (
        "Wait",
        &[
            "Seconds SecondsPath Timestamp TimestampPath",
            FILTERS,
            ONWARD,
        ],
    ),
    ("Parallel", &["Branches", FILTERS, WORK, ONWARD]),
    ("Map", &[MAP, FILTERS, WORK, ONWARD]),
    ("Pass", &["Result Parameters ResultPath", FILTERS, ONWARD]),
    ("Succeed", &[FILTERS]),
    ("Fail", &["Error ErrorPath Cause CausePath"]),
];

struct Reader<'a> {
    actions: Option<&'a BTreeSet<String>>,
    states: BTreeMap<String, State>,
}

/// A `Level` holds the states that may lead to one another: the machine's own, or one branch's.
struct Level<'a> {
    states: Fields<'a>,
    depth: Depth,
}

#[derive(Clone, Copy, Default)]
struct Depth {
    all: usize,
    maps: usize,
}

pub fn read(text: &str, actions: Option<&BTreeSet<String>>) -> Parsed<Machine> {
    if text.len() > MAX_DEFINITION_BYTES {
        return Err(PolicyError::new(0..0, "a definition may take at most 1 MB"));
    }
    let fields = Node::root(text)?.fields()?;
    check_language(&fields)?;
    fields.only(&["StartAt States TimeoutSeconds Version QueryLanguage"])?;
    if let Some(version) = fields
        .get("Version")
        .filter(|version| version.value() != "1.0")
    {
        return Err(version.error("the only version is \"1.0\""));
    }
    let states = BTreeMap::new();
    let mut reader = Reader { actions, states };
    Ok(Machine {
        text: text.into(),
        start: reader.level(&fields, Depth::default())?,
        states: reader.states,
        timeout: fields.read("TimeoutSeconds", |node| SOME_SECONDS.read(node))?,
    })
}

impl Reader<'_> {
    /// Reads the states of the machine or of one branch, and returns the name of the first.
    fn level(&mut self, fields: &Fields<'_>, depth: Depth) -> Parsed<String> {
        if depth.all > MAX_NESTING {
            let message = format!("Parallel and Map nest at most {MAX_NESTING} deep");
            return Err(fields.node.error(message));
        }
        let states = fields.require("States")?.fields()?;
        let level = Level { states, depth };
        let start = level.target(fields.require("StartAt")?)?;
        for Entry { name, key, value } in &level.states.entries {
            if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) {
                return Err(key.error(format!(
                    "a state's name has 1 to {MAX_NAME_CHARS} characters"
                )));
            }
            let state = self.state(&value.fields()?, &level)?;
            if self.states.insert(name.clone(), state).is_some() {
                return Err(key.error(format!("another state is named {name:?} too")));
            }
        }
        self.check_paths(&start, &level).map(|()| start)
    }

    fn check_paths(&self, start: &str, level: &Level<'_>) -> Parsed<()> {
        let (mut reached, mut ahead, mut can_end) = (BTreeSet::new(), vec![start], false);
        while let Some(name) = ahead.pop() {
            let Some(state) = self.states.get(name).filter(|_| reached.insert(name)) else {
                continue;
            };
            ahead.extend(state.next.as_deref());
            ahead.extend(state.catchers.iter().map(|catcher| &*catcher.next));
            match &state.kind {
                Kind::Choice(rules) => ahead.extend(rules.iter().map(|(_, next)| &**next)),
                _ => can_end |= state.next.is_none(),
            }
        }
        match (level.states.entries.iter()).find(|entry| !reached.contains(&*entry.name)) {
            Some(entry) => Err(entry.key.error("nothing leads to this state")),
            None if !can_end => Err(level.states.lacks("a Succeed, a Fail or a state with End")),
            None => Ok(()),
        }
    }

    fn state(&mut self, fields: &Fields<'_>, level: &Level<'_>) -> Parsed<State> {
        check_language(fields)?;
        let type_node = fields.require("Type")?;
        let type_name = type_node.text()?;
        let Some((_, known)) = TYPES.iter().find(|(name, _)| *name == type_name) else {
            let error = type_node.error(format!("{type_name:?} is not a type of state"));
            return Err(suggest(error, &type_name, TYPES.map(|(name, _)| name)));
        };
        fields.only(&[known, &["Type QueryLanguage"][..]].concat())?;
        let parameters = fields.one_of(&["Parameters", "ItemSelector"])?;
        let mut parameters = parameters.map(Template::read_field).transpose()?;
        let kind = match &*type_name {
            "Task" => {
                let task;
                (task, parameters) = Task::read(fields, self.actions)?;
                Kind::Task(task)
            }
            "Choice" => Kind::Choice(level.choices(fields.require("Choices")?)?),
            "Wait" => read_wait(fields)?,
            "Parallel" => Kind::Parallel(self.branches(fields.require("Branches")?, level.depth)?),
            "Map" => Kind::Map(self.map(fields, level.depth)?),
            "Pass" => Kind::Pass(fields.get("Result").map(Node::value)),
            "Succeed" => Kind::Succeed,
            _ => Kind::Fail {
                error: Setting::read(fields, "Error", TEXT)?,
                cause: Setting::read(fields, "Cause", TEXT)?,
            },
        };
        Ok(State {
            kind,
            input: Filter::read(fields.get("InputPath"))?,
            parameters,
            selector: fields.read("ResultSelector", Template::read)?,
            result: Placement::read(fields.get("ResultPath"))?,
            output: Filter::read(fields.get("OutputPath"))?,
            retriers: read_handlers(fields.get("Retry"), Retrier::read)?,
            catchers: read_handlers(fields.get("Catch"), |catcher, errors| {
                Catcher::read(catcher, errors, level.target(catcher.require("Next")?)?)
            })?,
            next: if known.contains(&ONWARD) {
                level.next(fields)?
            } else {
                fields.read("Default", |node| level.target(node))?
            },
        })
    }

    fn branches(&mut self, list: Node<'_>, mut depth: Depth) -> Parsed<Vec<String>> {
        depth.all += 1;
        let branch = |node: Node<'_>| {
            let fields = node.fields()?;
            fields.only(&["StartAt States"])?;
            self.level(&fields, depth)
        };
        list.filled_list()?.into_iter().map(branch).collect()
    }

    fn map(&mut self, fields: &Fields<'_>, depth: Depth) -> Parsed<Map> {
        let Some(&widest) = MAP_WIDTHS.get(depth.maps) else {
            let message = format!("Maps nest at most {} deep", MAP_WIDTHS.len());
            return Err(fields.node.error(message));
        };
        let processor = fields.one_of(&["ItemProcessor", "Iterator"])?;
        let processor = processor.ok_or_else(|| fields.lacks("ItemProcessor"))?;
        let processor = processor.value.fields()?;
        processor.only(&["StartAt States ProcessorConfig"])?;
        if let Some(config) = processor.read("ProcessorConfig", Node::fields)? {
            if let Some(mode) = config.get("Mode").filter(|mode| mode.value() != "INLINE") {
                return Err(mode.error("only the mode \"INLINE\" is supported"));
            }
            config.only(&["Mode"])?;
        }
        let (all, maps) = (depth.all + 1, depth.maps + 1);
        Ok(Map {
            start: self.level(&processor, Depth { all, maps })?,
            items: fields.read("ItemsPath", Path::read)?,
            concurrency: Setting::read(fields, "MaxConcurrency", COUNT)?,
            widest,
        })
    }
}

impl Level<'_> {
    fn target(&self, node: Node<'_>) -> Parsed<String> {
        let name = node.text()?;
        if self.states.get(&name).is_none() {
            let error = node.error(format!("there is no state {name:?} at this level"));
            let known = self.states.entries.iter().map(|entry| &*entry.name);
            return Err(suggest(error, &name, known));
        }
        Ok(name)
    }

    fn next(&self, fields: &Fields<'_>) -> Parsed<Option<String>> {
        let is_end = fields.read("End", |node| {
            let is_end = node.value().as_bool();
            is_end.ok_or_else(|| node.error("expected true or false"))
        });
        match (fields.get("Next"), is_end?.unwrap_or(false)) {
            (Some(next), false) => self.target(next).map(Some),
            (Some(next), true) => Err(next.error("a state with End has no Next")),
            (None, true) => Ok(None),
            (None, false) => Err(fields.lacks("Next, or \"End\": true")),
        }
    }

    fn choices(&self, list: Node<'_>) -> Parsed<Vec<(Rule, String)>> {
        let choice = |node: Node<'_>| {
            let fields = node.fields()?;
            Ok((
                Rule::read(&fields, "Next")?,
                self.target(fields.require("Next")?)?,
            ))
        };
        list.filled_list()?.into_iter().map(choice).collect()
    }
}

fn read_wait(fields: &Fields<'_>) -> Parsed<Kind> {
    fields.one_of(&WAITS)?;
    let seconds = Setting::read(fields, "Seconds", SECONDS)?.map(Kind::WaitFor);
    let timestamp = Setting::read(fields, "Timestamp", TIMESTAMP)?.map(Kind::WaitUntil);
    (seconds.or(timestamp)).ok_or_else(|| fields.lacks(&format!("one of {}", WAITS.join(", "))))
}

fn check_language(fields: &Fields<'_>) -> Parsed<()> {
    match fields.get("QueryLanguage") {
        Some(language) if language.value() != "JSONPath" => {
            Err(language.error("only the query language \"JSONPath\" is supported"))
        }
        _ => Ok(()),
    }
}
