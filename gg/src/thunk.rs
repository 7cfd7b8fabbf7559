//! gg's thunk: `##GGTHUNK##` and a Protocol Buffers message.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path};

use anyhow::{Context, Result, bail, ensure};
use prost::Message;

use crate::hash::MAGIC;
use crate::{Hash, Reference};

pub(crate) const MAX_THUNK_BYTES: u64 = 16 << 20;
const MARK: &str = "@{GGHASH:";

/// A `Thunk` describes a program to run, with all its inputs named by hash. It is checked whenever it is read
/// or written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Thunk {
    /// The thunk runs this program, which must be listed in `executables` or in `thunks`.
    pub program: Reference,
    /// The command line starts with the program's name. Here and in `variables`, `@{GGHASH:HASH}` stands for
    /// that input's path.
    pub arguments: Vec<String>,
    /// Each environment variable has the form `NAME=VALUE`.
    pub variables: Vec<String>,
    pub values: Vec<Input>,
    /// These inputs are outputs of other thunks. This thunk can run once none is left.
    pub thunks: Vec<Input>,
    pub executables: Vec<Input>,
    /// The program writes these files, whose paths are relative to the working directory.
    pub outputs: Vec<String>,
    /// These symbolic links are made in the working directory. Each comes with the input that it points to.
    pub links: Vec<(String, Reference)>,
    /// This is gg's hint for when to make a second attempt, in milliseconds. It is preserved, but not used.
    pub timeout: u32,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Input {
    pub source: Reference,
    /// This gives the input's path in the working directory, or the absolute path of a file in the executor's
    /// image.
    pub name: Option<String>,
}

#[derive(Message)]
struct Encoded {
    #[prost(message, optional, tag = "1")]
    function: Option<Function>,
    #[prost(string, repeated, tag = "2")]
    values: Vec<String>,
    #[prost(string, repeated, tag = "3")]
    thunks: Vec<String>,
    #[prost(string, repeated, tag = "4")]
    executables: Vec<String>,
    #[prost(string, repeated, tag = "5")]
    outputs: Vec<String>,
    #[prost(uint32, tag = "6")]
    timeout: u32,
    #[prost(message, repeated, tag = "7")]
    links: Vec<Link>,
}

#[derive(Message)]
struct Function {
    #[prost(string, tag = "1")]
    hash: String,
    #[prost(string, repeated, tag = "2")]
    args: Vec<String>,
    #[prost(string, repeated, tag = "3")]
    envars: Vec<String>,
}

#[derive(Message)]
struct Link {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(string, tag = "2")]
    target: String,
}

impl Input {
    fn parse(text: &str) -> Result<Self> {
        let (source, name) = text.split_once('=').unwrap_or((text, ""));
        Ok(Self {
            source: source.parse()?,
            name: (!name.is_empty()).then(|| name.into()),
        })
    }

    fn spelled(&self) -> String {
        match &self.name {
            Some(name) => format!("{}={name}", self.source),
            None => self.source.to_string(),
        }
    }

    /// Returns the input's path in the executor's image, if it comes from there.
    pub fn in_image(&self) -> Option<&Path> {
        (self.name.as_deref().map(Path::new)).filter(|path| path.is_absolute())
    }
}

impl Thunk {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let message = bytes.strip_prefix(MAGIC);
        let message = message.context("it does not begin with ##GGTHUNK##")?;
        let encoded = Encoded::decode(message).context("it is truncated or malformed")?;
        let function = encoded.function.context("it has no function")?;
        let inputs = |list: &[String]| {
            list.iter()
                .map(|it| Input::parse(it))
                .collect::<Result<_>>()
        };
        let links = encoded
            .links
            .into_iter()
            .map(|it| Ok((it.name, it.target.parse()?)));
        let thunk = Self {
            program: function.hash.parse()?,
            arguments: function.args,
            variables: function.envars,
            values: inputs(&encoded.values)?,
            thunks: inputs(&encoded.thunks)?,
            executables: inputs(&encoded.executables)?,
            outputs: encoded.outputs,
            links: links.collect::<Result<_>>()?,
            timeout: encoded.timeout,
        };
        thunk.check().map(|()| thunk)
    }

    /// Checks and encodes the thunk. The order of its inputs makes no difference to the bytes.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        self.check()?;
        let spelled = |list: &[Input]| {
            let sorted = list.iter().collect::<BTreeSet<_>>();
            sorted.into_iter().map(Input::spelled).collect()
        };
        let link = |(name, target): &(String, Reference)| Link {
            name: name.clone(),
            target: target.to_string(),
        };
        let encoded = Encoded {
            function: Some(Function {
                hash: self.program.to_string(),
                args: self.arguments.clone(),
                envars: self.variables.clone(),
            }),
            values: spelled(&self.values),
            thunks: spelled(&self.thunks),
            executables: spelled(&self.executables),
            outputs: self.outputs.clone(),
            timeout: self.timeout,
            links: self.links.iter().map(link).collect(),
        };
        Ok([MAGIC, &encoded.encode_to_vec()].concat())
    }

    /// Returns the inputs that are already known: the values and the executables.
    pub fn blobs(&self) -> impl Iterator<Item = &Input> {
        self.values.iter().chain(&self.executables)
    }

    fn check(&self) -> Result<()> {
        ensure!(!self.outputs.is_empty(), "it has no output");
        ensure!(
            !self.arguments.is_empty(),
            "it has no arguments, not even the program's name"
        );
        let mut runnable = self.executables.iter().chain(&self.thunks);
        let (is_listed, program) = (runnable.any(|it| it.source == self.program), &self.program);
        ensure!(
            is_listed,
            "its program {program} is not among its executables"
        );
        if let Some(input) = self.blobs().find(|input| input.source.tag.is_some()) {
            bail!("the output {} is listed as a value", input.source);
        }
        if let Some(input) = self.thunks.iter().find(|it| !it.source.hash.is_thunk()) {
            bail!("the value {} is listed as a thunk", input.source);
        }
        let has_equals = |it: &&Input| it.source.tag.as_ref().is_some_and(|tag| tag.contains('='));
        if let Some(input) = self.thunks.iter().find(has_equals) {
            bail!("{} cannot be an input, as its tag has a =", input.source);
        }
        if let Some(variable) = self.variables.iter().find(|it| !it.contains('=')) {
            bail!("the variable {variable:?} has no =");
        }
        let sources: BTreeSet<_> = self
            .blobs()
            .chain(&self.thunks)
            .map(|it| &it.source)
            .collect();
        let must_be_input = |source: &Reference| {
            ensure!(
                sources.contains(source),
                "it uses {source}, which is not among its inputs"
            );
            Ok(String::new())
        };
        for text in self.arguments.iter().chain(&self.variables) {
            ensure!(!text.contains('\0'), "{text:?} holds a NUL");
            substitute(text, must_be_input)?;
        }
        (self.links.iter()).try_for_each(|(_, target)| must_be_input(target).map(drop))?;
        self.outputs.iter().try_for_each(|name| check_name(name))?;
        self.check_places()
    }

    fn check_places(&self) -> Result<()> {
        let files = self
            .blobs()
            .filter(|input| input.in_image().is_none())
            .chain(&self.thunks);
        let named = files.filter_map(|input| Some((input.name.as_ref()?, &input.source)));
        let mut places = BTreeMap::new();
        for (name, source) in named.chain(self.links.iter().map(|(name, to)| (name, to))) {
            check_name(name)?;
            let other = places.insert(Path::new(name.trim_start_matches("./")), source);
            ensure!(
                other.is_none_or(|other| other == source),
                "two inputs are named {name:?}"
            );
        }
        Ok(())
    }

    /// Replaces each input in `thunks` with its value. `result` gives the blob, and whether it is executable.
    pub(crate) fn resolved(
        mut self,
        result: impl Fn(&Reference) -> Option<(Hash, bool)>,
    ) -> Result<Self> {
        let replaced =
            |old: &Reference| result(old).map_or_else(|| old.clone(), |new| new.0.into());
        for Input { source, name } in std::mem::take(&mut self.thunks) {
            let (hash, is_executable) = result(&source).context("an input has no result")?;
            let list = match is_executable || source == self.program {
                true => &mut self.executables,
                false => &mut self.values,
            };
            let source = hash.into();
            list.push(Input { source, name });
        }
        self.program = replaced(&self.program);
        for text in self.arguments.iter_mut().chain(&mut self.variables) {
            *text = substitute(text, |old| Ok(format!("{MARK}{}}}", replaced(old))))?;
        }
        self.links
            .iter_mut()
            .for_each(|(_, target)| *target = replaced(target));
        Ok(self)
    }
}

/// Replaces each `@{GGHASH:…}` in `text` with what `replacement` gives for its reference.
pub(crate) fn substitute(
    text: &str,
    mut replacement: impl FnMut(&Reference) -> Result<String>,
) -> Result<String> {
    let (mut done, mut rest) = (String::new(), text);
    while let Some((before, marked)) = rest.split_once(MARK) {
        let closed = marked.split_once('}');
        let (reference, after) = closed.with_context(|| format!("{text:?} lacks a }}"))?;
        done = done + before + &replacement(&reference.parse()?)?;
        rest = after;
    }
    Ok(done + rest)
}

fn check_name(name: &str) -> Result<()> {
    let mut parts = Path::new(name).components();
    let stays =
        (parts.clone()).all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    ensure!(stays, "the name {name:?} leaves the working directory");
    let is_file = matches!(parts.next_back(), Some(Component::Normal(_))) && !name.ends_with('/');
    ensure!(
        is_file && !name.contains('\0'),
        "{name:?} is not a file's name"
    );
    Ok(())
}
