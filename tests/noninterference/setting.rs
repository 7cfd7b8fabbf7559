//! A random policy, and the label of its secret. Which labels flow where is worked out here, and not
//! asked of the code under test.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::declassifier::Declassifier;
use crate::random::Random;

pub const PUBLIC: &str = "public";
pub const TOP: &str = "top";
pub const ID: &str = "{id}";
pub const IDS: [&str; 2] = ["ann", "bob"];
/// Nobody has registered it.
const STRANGER: &str = "stranger@example.com";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    /// As in the policy: each label or family, and those directly above it.
    pub order: BTreeMap<String, Vec<String>>,
    pub secret: String,
    pub servers: Vec<Origin>,
    /// A regression case that has no use for this or the next two may leave them out.
    pub declassifier: Option<Declassifier>,
    /// The label or family that the action `raised` runs at.
    pub runs_at: Option<String>,
    #[serde(default)]
    pub store: Store,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Store {
    #[default]
    Sqlite,
    Postgres,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub accepts: String,
    pub replies: String,
}

impl Setting {
    pub fn generate(random: &mut Random, store: Store) -> Self {
        let name = |letter: &&str| match random.percent(50) {
            true => format!("{letter}:{ID}"),
            false => letter.to_string(),
        };
        let mut names: Vec<String> = ["a", "b", "c", "d", "e"].iter().map(name).collect();
        names.truncate(2 + random.below(4));
        let mut order = BTreeMap::new();
        for (index, name) in names.iter().enumerate() {
            let above = names[index + 1..].iter().filter(|_| random.percent(50));
            order.insert(name.clone(), above.cloned().collect());
        }
        let mut setting = Self {
            order,
            secret: random.pick(&names).replace(ID, IDS[0]),
            servers: Vec::new(),
            declassifier: None,
            runs_at: None,
            store,
        };
        let (all, (hidden, visible)) = (setting.labels(), setting.hidden_and_visible());
        for labels in [&hidden, &visible, &all] {
            let accepts = random.pick(labels);
            let replies = match labels == &all {
                true => random.pick(&all),
                false => accepts.clone(),
            };
            setting.servers.push(Origin { accepts, replies });
        }
        setting.declassifier = Some(Declassifier::generate(random, &setting));
        let runs_at = random.pick(&hidden);
        setting.runs_at = Some(match random.percent(50) {
            true => family_of(&runs_at),
            false => runs_at,
        });
        setting
    }

    /// With two members of each family.
    pub fn labels(&self) -> Vec<String> {
        let mut all = vec![PUBLIC.to_owned()];
        all.extend(self.order.keys().flat_map(|name| members(name)));
        all.push(TOP.into());
        all.dedup();
        all
    }

    /// Those that `label` flows to.
    pub fn labels_from(&self, label: &str) -> Vec<String> {
        let mut labels = self.labels();
        labels.retain(|to| self.flows(label, to));
        labels
    }

    /// The label that `runs_at` stands for in a request of this user.
    pub fn raises_at_entry(&self, user: &str) -> Option<String> {
        let name = self.runs_at.as_ref()?;
        match name.contains(ID) {
            true => id_of(user).map(|id| name.replace(ID, id)),
            false => Some(name.clone()),
        }
    }

    pub fn flows(&self, from: &str, to: &str) -> bool {
        if from == to || from == PUBLIC || to == TOP {
            return true;
        }
        let above: Vec<String> = match from.split_once(':') {
            Some((family, id)) => {
                let names = self.order[&format!("{family}:{ID}")].iter();
                names.map(|name| name.replace(ID, id)).collect()
            }
            None => {
                let names = self.order.get(from).into_iter().flatten();
                names.flat_map(|name| members(name)).collect()
            }
        };
        above.iter().any(|next| self.flows(next, to))
    }

    /// Whether it may read the secret. Every other label is an observer.
    pub fn is_hidden(&self, label: &str) -> bool {
        self.flows(&self.secret, label)
    }

    pub fn hidden_and_visible(&self) -> (Vec<String>, Vec<String>) {
        self.labels().into_iter().partition(|it| self.is_hidden(it))
    }

    /// An address for each label, with that label.
    pub fn users(&self) -> Vec<(String, String)> {
        let user = |label: String| (address_of(&label), label);
        self.labels().into_iter().map(user).collect()
    }

    pub fn mailboxes(&self) -> Vec<(String, String)> {
        [self.users(), vec![(STRANGER.into(), PUBLIC.into())]].concat()
    }
}

pub fn address_of(label: &str) -> String {
    format!("{}@example.com", label.replace(':', "."))
}

pub fn id_of(label: &str) -> Option<&str> {
    Some(label.split_once(':')?.1)
}

/// A label that is no member stands for itself.
pub fn family_of(label: &str) -> String {
    match label.split_once(':') {
        Some((stem, _)) => format!("{stem}:{ID}"),
        None => label.into(),
    }
}

/// A label that is no family comes twice.
pub fn members(name: &str) -> [String; 2] {
    IDS.map(|id| name.replace(ID, id))
}
