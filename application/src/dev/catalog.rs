//! The namespace's actions, as OpenWhisk's API describes them. They are kept in memory.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use trapeze_common::clock::since_1970;
use trapeze_proxy::Size;

use super::NAMESPACE;
use super::records::{Fields, raw};
use crate::manifest::{DEFAULT_MEMORY, DEFAULT_TIMEOUT, MAX_STEPS, MEMORIES, TIMEOUTS};

const KINDS: [&str; 3] = ["trapeze:", "nodejs:", "blackbox"];
const MAX_CODE_BYTES: usize = 48 << 20;
const MAX_PAIRS_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Catalog(BTreeMap<String, Rc<Entry>>);

/// An `Entry` is one version of an action. Its containers serve no other.
pub(super) struct Entry {
    pub name: String,
    pub version: u32,
    updated: u128,
    pub exec: Exec,
    pub code: Option<Arc<str>>,
    pub parameters: Vec<Pair>,
    annotations: Vec<Pair>,
    pub timeout: Duration,
    pub memory: Size,
}

/// A `Change` is the body of a `PUT` that creates or updates an action. Whatever it leaves out stays as it
/// was.
#[derive(Deserialize)]
pub(super) struct Change {
    exec: Option<Exec>,
    parameters: Option<Vec<Pair>>,
    annotations: Option<Vec<Pair>>,
    limits: Option<Limits>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Exec {
    pub kind: String,
    #[serde(skip_serializing)]
    code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub main: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    image: Option<String>,
    #[serde(default, skip_deserializing)]
    pub binary: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    components: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Pair {
    pub key: String,
    #[serde(default)]
    pub value: Value,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub init: bool,
}

#[derive(Default, Deserialize)]
struct Limits {
    timeout: Option<u64>,
    memory: Option<u32>,
}

impl Catalog {
    pub fn get(&self, name: &str) -> Option<Rc<Entry>> {
        self.0.get(name).cloned()
    }

    pub fn entries(&self) -> impl Iterator<Item = &Rc<Entry>> {
        self.0.values()
    }

    pub fn remove(&mut self, name: &str) -> Option<Rc<Entry>> {
        self.0.remove(name)
    }

    /// Creates or updates an action. `code` is used if the change's `exec` has none. An error is a
    /// message for the client.
    pub fn put(
        &mut self,
        name: &str,
        change: Change,
        code: Option<Arc<str>>,
    ) -> Result<Rc<Entry>, String> {
        let old = self.0.get(name);
        let (exec, code) = match (change.exec, old) {
            (Some(exec), _) => self.checked(name, exec, code)?,
            (None, Some(old)) => (old.exec.clone(), old.code.clone()),
            (None, None) => return Err("a new action needs an exec".into()),
        };
        let limits = change.limits.unwrap_or_default();
        let timeout = limits.timeout.map(Duration::from_millis);
        let timeout = (timeout.or(old.map(|old| old.timeout))).unwrap_or(DEFAULT_TIMEOUT);
        let memory = limits.memory.map(|count| Size::megabytes(count.into()));
        let memory = (memory.or(old.map(|old| old.memory))).unwrap_or(DEFAULT_MEMORY);
        if !TIMEOUTS.contains(&timeout) || !MEMORIES.contains(&memory) {
            return Err("the timeout is 100 ms to an hour, and the memory 128 MB to 64 GB".into());
        }
        let mut annotations = match old {
            Some(old) => old.annotations.clone(),
            None => vec![Pair::new("provide-api-key", false.into())],
        };
        for given in change.annotations.into_iter().flatten() {
            annotations.retain(|pair| pair.key != given.key);
            annotations.push(given);
        }
        let parameters = change.parameters.or(old.map(|old| old.parameters.clone()));
        let entry = Rc::new(Entry {
            name: name.into(),
            version: old.map_or(1, |old| old.version + 1),
            updated: since_1970().as_millis(),
            parameters: parameters.unwrap_or_default(),
            exec,
            code,
            annotations,
            timeout,
            memory,
        });
        self.0.insert(name.into(), entry.clone());
        Ok(entry)
    }

    fn checked(
        &self,
        name: &str,
        mut exec: Exec,
        code: Option<Arc<str>>,
    ) -> Result<(Exec, Option<Arc<str>>), String> {
        if exec.kind == "sequence" {
            for component in &mut exec.components {
                let step = short_name(component);
                let found = self.0.get(step).filter(|_| step != name);
                if found.is_none_or(|found| found.is_sequence()) {
                    return Err(format!("the step {step:?} is not an action with code"));
                }
                *component = format!("/{NAMESPACE}/{step}");
            }
            if !(1..=MAX_STEPS).contains(&exec.components.len()) {
                return Err(format!("a sequence has 1 to {MAX_STEPS} steps"));
            }
            return Ok((exec, None));
        }
        if !KINDS.iter().any(|kind| exec.kind.starts_with(kind)) {
            return Err(format!(
                "trapeze dev runs Node code and native programs, not the kind {:?}",
                exec.kind
            ));
        }
        let code = exec.code.take().map(Into::into).or(code);
        let code = code.ok_or("the action has no code, and trapeze dev runs no images")?;
        (exec.binary, exec.components) = (is_base64(code.trim()), Vec::new());
        Ok((exec, Some(code)))
    }
}

impl Change {
    /// Checks the change against OpenWhisk's size limits. `code` is as for [`Catalog::put`].
    pub fn check_size(&self, code: Option<&str>) -> Result<(), String> {
        let exec = self.exec.iter();
        let texts = exec.flat_map(|it| [it.code.as_deref().or(code), it.main.as_deref()]);
        let of_pairs = |pairs: &Option<Vec<Pair>>| bytes_of(pairs.iter().flatten());
        for (part, bytes, most) in [
            ("exec", texts.flatten().map(str::len).sum(), MAX_CODE_BYTES),
            ("parameters", of_pairs(&self.parameters), MAX_PAIRS_BYTES),
            ("annotations", of_pairs(&self.annotations), MAX_PAIRS_BYTES),
        ] {
            if bytes > most {
                return Err(format!(
                    "{part} larger than allowed: {bytes} > {most} bytes."
                ));
            }
        }
        Ok(())
    }
}

fn bytes_of<'a>(pairs: impl Iterator<Item = &'a Pair>) -> usize {
    let bytes = |pair: &Pair| pair.key.len() + pair.value.to_string().len();
    pairs.map(bytes).sum()
}

impl Pair {
    fn new(key: &str, value: Value) -> Self {
        let (key, init) = (key.into(), false);
        Self { key, value, init }
    }
}

impl Entry {
    pub fn is_sequence(&self) -> bool {
        self.code.is_none()
    }

    pub fn steps(&self) -> impl Iterator<Item = &str> {
        self.exec.components.iter().map(|name| short_name(name))
    }

    pub fn annotation(&self, key: &str) -> &Value {
        let found = self.annotations.iter().find(|pair| pair.key == key);
        found.map_or(&Value::Null, |pair| &pair.value)
    }

    pub fn has(&self, annotation: &str) -> bool {
        match self.annotation(annotation) {
            Value::Null | Value::Bool(false) => false,
            value => *value != 0 && *value != "",
        }
    }

    /// Returns the size of the bound parameters that `given` does not replace.
    pub fn bytes_beside(&self, given: &Fields) -> usize {
        bytes_of((self.parameters.iter()).filter(|it| !given.contains_key(&it.key)))
    }

    /// Merges a call's payload with the bound parameters, and splits them into the variables for
    /// `/init` and the value for `/run`. A payload that is an array is passed on unchanged.
    pub fn arguments(&self, payload: &RawValue) -> (Fields, Box<RawValue>) {
        let Ok(given) = serde_json::from_str::<Fields>(payload.get()) else {
            return (Fields::new(), payload.to_owned());
        };
        let is_for_init = |key: &str| self.parameters.iter().any(|it| it.init && it.key == key);
        let bound = self.parameters.iter();
        let all = bound
            .map(|it| (it.key.clone(), raw(&it.value)))
            .chain(given);
        let (variables, value): (Fields, Fields) = all.partition(|(key, _)| is_for_init(key));
        (variables, raw(&value))
    }

    /// Says whether a parameter is final, so that a caller may not set it.
    pub fn is_final(&self, key: &str) -> bool {
        let is_bound = |pair: &Pair| pair.key == key && !pair.value.is_null();
        self.has("final") && self.parameters.iter().any(is_bound)
    }

    /// Describes the action as it appears in a listing.
    pub fn summary(&self) -> Value {
        let (timeout, memory) = (self.timeout.as_millis(), self.memory.0 >> 20);
        json!({
            "namespace": NAMESPACE,
            "name": self.name,
            "version": format!("0.0.{}", self.version),
            "updated": self.updated,
            "publish": false,
            "exec": { "binary": self.exec.binary },
            "annotations": self.annotations,
            "limits": { "timeout": timeout, "memory": memory, "logs": 10, "concurrency": 1 },
        })
    }

    pub fn document(&self, with_code: bool) -> Value {
        let mut document = self.summary();
        (document["exec"], document["parameters"]) = (json!(self.exec), json!(self.parameters));
        if let Some(code) = self.code.as_deref().filter(|_| with_code) {
            document["exec"]["code"] = code.into();
        }
        document
    }
}

fn short_name(qualified: &str) -> &str {
    let in_namespace = |namespace| qualified.strip_prefix(&format!("/{namespace}/"));
    (in_namespace("_").or(in_namespace(NAMESPACE))).unwrap_or(qualified)
}

/// Guesses whether code is base64. OpenWhisk guesses in the same way, whatever the client says.
pub(super) fn is_base64(code: &str) -> bool {
    let is_digit = |byte: u8| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte);
    !code.is_empty() && code.len().is_multiple_of(4) && code.bytes().all(is_digit)
}
