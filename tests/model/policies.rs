//! Generates policies and users. The model reads a policy as JSON, and the product as TOML.

use serde_json::{Map, Value, json};
use trapeze_monitor::login::token::login_for;
use trapeze_policy::{Grants, Label, Login, Policy, Start};

use crate::random::Random;

pub const ACTIONS: [&str; 3] = ["first", "second", "third"];
pub const STREAMS: [&str; 2] = ["orders", "mail"];
pub const KEYS: [&str; 5] = ["j", "k", "k/1", "k/1/x", "k/2"];
const PREFIXES: [&str; 3] = ["", "k/", "k/1"];
const IDS: [&str; 2] = ["a", "b"];
const PARAMETERS: [&str; 4] = ["{org}", "{user}", "{team}", "{doc}"];
const ROUTES: [&str; 6] = [
    "/a/*",
    "/a/a",
    "/a/{org}",
    "/a/{org}/*",
    "/a/{user}/{org}",
    "/{team}/b",
];
const PATHS: [&str; 8] = [
    "", "/a", "/a/a", "/a/b", "/a/a/b", "/a/b/a/a", "/b/a", "/b/b",
];

/// A `Sample` holds a policy in each of its forms, with the labels that a test uses.
pub struct Sample {
    pub file: Value,
    pub policy: Policy,
    pub labels: Vec<Label>,
}

#[derive(Clone)]
pub struct User {
    pub login: Option<Login>,
    pub grants: Grants,
}

/// A `Family` with no parameters is a named label.
#[derive(Clone)]
struct Family {
    name: String,
    parameters: Vec<&'static str>,
}

impl Sample {
    pub fn new(file: Value, labels: &[impl AsRef<str>]) -> Self {
        let text = toml(&file);
        let policy = Policy::parse("policy.toml", &text).expect(&text);
        let labels = Vec::from_iter(labels.iter().map(|it| policy.label(it.as_ref()).unwrap()));
        Self {
            file,
            policy,
            labels,
        }
    }

    /// Generates a policy. Its labels are all those with the ids `a` and `b`, and lower ones come first.
    pub fn generate(random: &mut Random, edition: u8) -> Self {
        let count = 2 + random.below(4);
        let families = Vec::from_iter((0..count).map(|it| Family::generate(random, it, edition)));
        let mut file = json!({ "edition": edition, "labels": {} });
        for (index, family) in families.iter().enumerate() {
            let mut above = Vec::new();
            // A line may name a family twice, with other parameters.
            for upper in families[index + 1..].iter().flat_map(|it| [it, it]) {
                if random.percent(35) {
                    above.push(upper.above(random, family));
                }
            }
            file["labels"][family.spell(&family.parameters)] = above.into();
        }
        if edition == 2 {
            let writers =
                |random: &mut Random| json!({ "writers": patterns(random, &families, 5) });
            file["store"] = table(random, &PREFIXES, 30, |random, _| writers(random));
            file["streams"] = table(random, &STREAMS, 30, |random, _| writers(random));
            file["actions"] = table(random, &ACTIONS, 95, |random, _| action(random, &families));
        }
        let members = families.iter().flat_map(Family::members);
        let labels = ["public".into()]
            .into_iter()
            .chain(members)
            .chain(["top".into()]);
        Self::new(file, &Vec::from_iter(labels))
    }

    pub fn text(&self) -> String {
        toml(&self.file)
    }

    /// Returns the question that loads this policy into the model.
    pub fn for_the_model(&self) -> Value {
        json!({ "policy": self.file, "labels": names(&self.labels) })
    }

    pub fn user(&self, random: &mut Random, name: &str) -> User {
        let count = random.pick(&[0, 1, 1, 1, 2, 2, 3]);
        let labels = Vec::from_iter((0..count).map(|_| random.pick(&self.labels[1..])));
        let login = login_for(Some(name.into()), &labels);
        User {
            grants: self.policy.grants(&login, &[]).unwrap(),
            login: Some(login).filter(|_| count > 0 || random.percent(30)),
        }
    }

    pub fn start(&self, random: &mut Random) -> Start {
        Start {
            method: "GET".into(),
            path: random.pick(&PATHS).into(),
            chosen: random
                .percent(50)
                .then(|| random.pick(&self.labels).to_string()),
        }
    }

    pub fn start_label(&self, action: &str, user: &User, start: &Start) -> Option<Label> {
        let grants = user.login.as_ref().map(|_| &user.grants);
        self.policy.start(action, start, grants).ok()
    }
}

impl User {
    pub fn for_the_model(&self) -> Value {
        let name = self.login.as_ref().map(Login::name);
        json!({ "name": name, "grants": names(self.grants.labels()) })
    }

    /// Describes a request of this user to the model.
    pub fn request(&self, action: &str, start: &Start) -> Value {
        let path = Vec::from_iter(start.path.split('/').skip(1));
        json!({ "action": action, "user": self.for_the_model(), "path": path, "chosen": start.chosen })
    }
}

impl Family {
    fn generate(random: &mut Random, index: usize, edition: u8) -> Self {
        let (mut left, count) = match edition {
            1 => (vec!["{id}"], random.below(2)),
            _ if random.percent(3) => (PARAMETERS.to_vec(), 4),
            _ => (PARAMETERS[..3].to_vec(), random.pick(&[0, 1, 1, 2, 2, 3])),
        };
        Self {
            name: format!("f{index}"),
            parameters: Vec::from_iter((0..count).map(|_| left.remove(random.below(left.len())))),
        }
    }

    fn spell(&self, parts: &[&str]) -> String {
        match parts {
            [] => self.name.clone(),
            _ => format!("{}:{}", self.name, parts.join("/")),
        }
    }

    fn members(&self) -> impl Iterator<Item = String> {
        let count = self.parameters.len();
        let ids = move |bits: usize| Vec::from_iter((0..count).map(|at| IDS[bits >> at & 1]));
        (0..1 << count).map(move |bits| self.spell(&ids(bits)))
    }

    /// Spells the family in the line of `lower`, from which it may take parameters by other names.
    fn above(&self, random: &mut Random, lower: &Self) -> String {
        let mut parts = self.parameters.clone();
        for &borrowed in &lower.parameters {
            if !parts.is_empty() && random.percent(40) {
                let at = random.below(parts.len());
                match parts.iter().position(|it| *it == borrowed) {
                    Some(other) if lower.parameters.contains(&parts[at]) => parts.swap(at, other),
                    Some(_) => {}
                    None => parts[at] = borrowed,
                }
            }
        }
        self.spell(&parts)
    }

    /// Spells a pattern that has only those parameters which `is_bound` accepts.
    fn pattern(&self, random: &mut Random, is_bound: impl Fn(&str) -> bool) -> String {
        let part = |name: &&'static str| match is_bound(name) && random.percent(65) {
            true => *name,
            false => random.pick(&["a", "b", "*", "*"]),
        };
        self.spell(&Vec::from_iter(self.parameters.iter().map(part)))
    }
}

pub fn names(labels: &[Label]) -> Vec<String> {
    labels.iter().map(Label::to_string).collect()
}

fn pattern(random: &mut Random, families: &[Family]) -> String {
    match random.percent(12) {
        true => "public".into(),
        false => random.pick(families).pattern(random, |_| true),
    }
}

fn patterns(random: &mut Random, families: &[Family], most: usize) -> Vec<String> {
    let count = random.below(most + 1);
    (0..count).map(|_| pattern(random, families)).collect()
}

/// Makes a table that has each of `keys` with this chance in a hundred.
fn table(
    random: &mut Random,
    keys: &[&str],
    chance: usize,
    entry: impl Fn(&mut Random, &str) -> Value,
) -> Value {
    let entry = |key: &&str| {
        random
            .percent(chance)
            .then(|| ((*key).into(), entry(random, key)))
    };
    Map::from_iter(keys.iter().filter_map(entry)).into()
}

fn action(random: &mut Random, families: &[Family]) -> Value {
    let lower = &families[..families.len().div_ceil(2)];
    let mut rules = json!({
        "up_to": patterns(random, families, 2),
        "routes": table(random, &ROUTES, 40, |random, _| route(random, families)),
        "anonymous": random.percent(40),
    });
    if random.percent(40) {
        rules["up_to"] = json!(["top"]);
    }
    if random.percent(60) {
        rules["starts_at"] = pattern(random, lower).into();
    }
    if random.percent(25) {
        rules["runs_at"] = pattern(random, families).into();
    }
    rules
}

fn route(random: &mut Random, families: &[Family]) -> Value {
    let at = pattern(random, families);
    let mut rule = table(random, &["anonymous"], 30, |random, _| {
        random.percent(50).into()
    });
    if random.percent(35) {
        rule["needs"] = random
            .pick(families)
            .pattern(random, |it| at.contains(it))
            .into();
    }
    if rule.get("needs").is_some() || random.percent(85) {
        rule["at"] = at.into();
    }
    rule
}

fn toml(file: &Value) -> String {
    fn entries(table: &Map<String, Value>) -> Vec<String> {
        let entry = |(key, value): (&String, &Value)| match value {
            Value::Object(table) => format!("{key:?} = {{ {} }}", entries(table).join(", ")),
            other => format!("{key:?} = {other}"),
        };
        table.iter().map(entry).collect()
    }
    entries(file.as_object().unwrap()).join("\n")
}
