//! A random policy, and the label of its secret. Which labels flow where is worked out here, and not
//! asked of the code under test.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::random::Random;

pub const PUBLIC: &str = "public";
pub const TOP: &str = "top";
const ID: &str = "{id}";
const IDS: [&str; 2] = ["ann", "bob"];
/// Nobody has registered it.
const STRANGER: &str = "stranger@example.com";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    /// As in the policy: each label or family, and those directly above it.
    pub order: BTreeMap<String, Vec<String>>,
    pub secret: String,
    pub servers: Vec<Origin>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub accepts: String,
    pub replies: String,
}

impl Setting {
    pub fn generate(random: &mut Random) -> Self {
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

/// A label that is no family comes twice.
fn members(name: &str) -> [String; 2] {
    IDS.map(|id| name.replace(ID, id))
}
