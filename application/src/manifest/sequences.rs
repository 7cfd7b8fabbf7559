//! Reads the manifest's `[sequences]` table.

use std::collections::BTreeMap;

use trapeze_policy::file::{Item, Parsed};

use super::actions::{Action, Web, read_web};
use super::values;

/// OpenWhisk allows at most this many steps in a sequence.
pub(crate) const MAX_STEPS: usize = 50;

#[derive(Debug, Clone)]
pub struct Sequence {
    /// The sequence runs these actions, of which there is at least one. A nested sequence has been replaced
    /// by its steps.
    pub steps: Vec<String>,
    pub web: Web,
}

struct Declared<'a> {
    actions: &'a BTreeMap<String, Action>,
    steps: BTreeMap<String, Vec<Item<'a>>>,
}

pub(super) fn read<'a>(
    entries: &[Item<'a>],
    actions: &'a BTreeMap<String, Action>,
) -> Parsed<BTreeMap<String, Sequence>> {
    let mut declared = Declared {
        actions,
        steps: BTreeMap::new(),
    };
    let mut webs = Vec::new();
    for entry in entries {
        check_name(entry, entries, actions)?;
        let section = entry.section(&["steps", "web", "schedule"])?;
        let item = section.require("steps")?;
        let steps = item.list()?;
        if steps.is_empty() {
            return Err(item.error("a sequence needs a step"));
        }
        declared.steps.insert(entry.key.into(), steps);
        webs.push((entry.key, read_web(entry, &section)?));
    }
    let flatten = |(name, web): (&'a str, Web)| {
        let mut steps = Vec::new();
        declared.flatten(&mut vec![name], &mut steps)?;
        Ok((name.to_owned(), Sequence { steps, web }))
    };
    webs.into_iter().map(flatten).collect()
}

fn check_name(
    entry: &Item<'_>,
    sequences: &[Item<'_>],
    actions: &BTreeMap<String, Action>,
) -> Parsed<()> {
    let (name, first) = (entry.key, format!("{}.first", entry.key));
    values::check_action_name(entry, name)?;
    values::check_action_name(entry, &first)?;
    if actions.contains_key(name) {
        return Err(entry.key_error(format!("{name:?} is both an action and a sequence")));
    }
    if actions.contains_key(&first) || sequences.iter().any(|other| other.key == first) {
        return Err(entry
            .key_error(format!(
                "this sequence needs the name {first:?}, which is taken"
            ))
            .help("its first step is installed under that name; rename one of the two"));
    }
    Ok(())
}

impl<'a> Declared<'a> {
    /// Adds the actions of the last sequence in `open` to `flat`. `open` holds the sequences being
    /// expanded, outermost first.
    fn flatten(&self, open: &mut Vec<&'a str>, flat: &mut Vec<String>) -> Parsed<()> {
        let steps = open.last().and_then(|name| self.steps.get(*name));
        for step in steps.into_iter().flatten() {
            let name = step.text()?;
            if flat.len() == MAX_STEPS || open.len() > MAX_STEPS {
                let outermost = open[0];
                return Err(step.error(format!("{outermost:?} has more than {MAX_STEPS} steps")));
            } else if self.actions.contains_key(name) {
                flat.push(name.into());
            } else if open.contains(&name) {
                let circle = open.join(" -> ");
                return Err(step.error(format!("a sequence holds itself: {circle} -> {name}")));
            } else if self.steps.contains_key(name) {
                open.push(name);
                self.flatten(open, flat)?;
                open.pop();
            } else {
                let known = self.actions.keys().chain(self.steps.keys());
                let error = step.error(format!("there is no action {name:?}"));
                return Err(error.help(values::suggest(name, known)));
            }
        }
        Ok(())
    }
}
