//! Makes the thunks of gcc and g++: one for each object, and one for a link.

use std::path::Path;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use memchr::memmem;

use super::gcc_arguments::{self, Argument};
use super::{Call, dependencies};
use crate::{Recipe, image, placeholder};

/// These variables change what gcc does. A thunk would not have them, so a call with one is not modelled.
const STEERING_VARIABLES: [&str; 8] = [
    "CPATH",
    "C_INCLUDE_PATH",
    "CPLUS_INCLUDE_PATH",
    "LIBRARY_PATH",
    "LD_RUN_PATH",
    "COMPILER_PATH",
    "GCC_EXEC_PREFIX",
    "DEPENDENCIES_OUTPUT",
];
const FOR_THE_RULE: [&str; 6] = ["-MD", "-MMD", "-MF", "-MT", "-MQ", "-MP"];
const SEARCH_FLAGS: [&str; 5] = ["-I", "-iquote", "-isystem", "-idirafter", "-L"];
const ALWAYS_LINKED: [&str; 4] = ["crt1.o", "libgcc.a", "libc.so.6", "libc_nonshared.a"];

struct Invocation<'a> {
    call: &'a Call,
    arguments: Vec<Argument>,
}

pub(super) fn model(call: &Call, words: &[String]) -> Result<()> {
    if let Some(name) = STEERING_VARIABLES
        .iter()
        .find(|name| env::var_os(name).is_some())
    {
        bail!("{name} is set");
    }
    let arguments = gcc_arguments::parse(words, |path| call.portable(path))?;
    let invocation = Invocation { call, arguments };
    let inputs: Vec<&str> = invocation.values("").collect();
    ensure!(!inputs.is_empty(), "it has no input");
    // Its exit status is the answer to a question.
    ensure!(
        !inputs.iter().any(|it| it.contains("conftest")),
        "it is a test of configure"
    );
    ensure!(
        invocation.values("-x").count() == 0 || inputs.len() == 1,
        "-x with several inputs"
    );
    let output = invocation.values("-o").last();
    let ending = [("-S", "s"), ("-c", "o")]
        .into_iter()
        .find(|(flag, _)| invocation.has(flag));
    match (ending, &inputs[..]) {
        (None, _) => invocation.link(output.unwrap_or("a.out")),
        (Some(_), [_, _, ..]) if output.is_some() => bail!("-o with several inputs"),
        (Some((_, ending)), _) => inputs.iter().try_for_each(|source| {
            let usual =
                Path::new(Path::new(source).file_name().unwrap_or_default()).with_extension(ending);
            invocation.compile(source, output.unwrap_or(&usual.to_string_lossy()))
        }),
    }
}

/// Returns the file names that `-lNAME` may mean, in the linker's order.
pub(super) fn library_files(name: &str) -> Vec<String> {
    match name.strip_prefix(':') {
        Some(file) => vec![file.into()],
        None => vec![format!("lib{name}.so"), format!("lib{name}.a")],
    }
}

impl Invocation<'_> {
    fn values<'a>(&'a self, flag: &'a str) -> impl Iterator<Item = &'a str> {
        self.arguments
            .iter()
            .filter_map(move |argument| argument.value_of(flag))
    }

    fn has(&self, flag: &str) -> bool {
        self.arguments.iter().any(|argument| argument.flag == flag)
    }

    fn words(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
        let wanted = self
            .arguments
            .iter()
            .filter(|argument| is_wanted(&argument.flag));
        wanted.flat_map(Argument::words).collect()
    }

    /// Returns all arguments but the inputs, the output and the options for make's dependency rule.
    fn options(&self) -> Vec<String> {
        self.words(|flag| !["", "-o"].contains(&flag) && !FOR_THE_RULE.contains(&flag))
    }

    fn recipe(&self) -> Result<Recipe<'_>> {
        let mut recipe = Recipe::new(&self.call.workspace, &self.call.folder)?;
        // Debugging information then names no folder of the executor.
        recipe.variable("PWD", "/proc/self/cwd");
        if let Ok(time) = env::var("SOURCE_DATE_EPOCH") {
            recipe.variable("SOURCE_DATE_EPOCH", &time);
        }
        let searched = SEARCH_FLAGS
            .iter()
            .flat_map(|flag| self.values(flag))
            .map(Path::new);
        for folder in searched.filter(|folder| folder.is_relative() && folder.is_dir()) {
            recipe.folder(folder)?;
        }
        Ok(recipe)
    }

    /// Names the program that compiles `input`, or returns `None` if it is not a source file.
    fn compiler_of(&self, input: &str) -> Result<Option<&'static str>> {
        let ending = Path::new(input).extension().and_then(|it| it.to_str());
        Ok(
            match self.values("-x").last().or(ending).unwrap_or_default() {
                "c" if self.call.name.contains("++") && !self.has("-x") => Some("cc1plus"),
                "c" | "S" | "assembler-with-cpp" => Some("cc1"),
                "c++" | "cc" | "cpp" | "cxx" | "C" => Some("cc1plus"),
                "s" | "assembler" => Some("as"),
                "o" | "a" | "lo" | "obj" => None,
                _ if input.contains(".so") => None,
                _ => bail!("the kind of {input:?} is not modelled"),
            },
        )
    }

    fn add_source(&self, recipe: &mut Recipe<'_>, source: &str, rule: &[String]) -> Result<()> {
        let compiler = self.compiler_of(source)?.context("an input is no source")?;
        ensure!(Path::new(source).is_file(), "{source:?} is not a file");
        let files = match compiler {
            "as" => vec![source.into()],
            _ => dependencies::scan(self.call, &self.options(), source, rule)?,
        };
        for file in files {
            if !image::holds(&file) {
                ensure!(
                    placeholder::read(&file).is_none(),
                    "{file:?} has yet to be made"
                );
                let text = fs::read(&file)?;
                let has = |word: &str| memmem::find(&text, word.as_bytes()).is_some();
                let is_opaque = has(".incbin") || compiler == "as" && has(".include");
                ensure!(!is_opaque, "{file:?} has the assembler read a file");
            }
            recipe.input(&file)?;
        }
        for helper in [compiler, "as"] {
            recipe.input(&self.call.helper(helper)?)?;
        }
        Ok(())
    }

    fn compile(&self, source: &str, output: &str) -> Result<()> {
        let mut recipe = self.recipe()?;
        self.add_source(&mut recipe, source, &self.rule(output))?;
        let rest = [source, "-o", output].map(String::from);
        let command = self.call.command(self.options().into_iter().chain(rest));
        recipe
            .finish(&self.call.program, &command, &[output.into()])
            .map(drop)
    }

    /// Returns the options with which the dependency scan writes the file that `-MD` asks for.
    fn rule(&self, output: &str) -> Vec<String> {
        if !self.has("-MD") && !self.has("-MMD") {
            return Vec::new();
        }
        let usual = Path::new(output)
            .with_extension("d")
            .to_string_lossy()
            .into_owned();
        let mut rule = vec![
            "-MF".into(),
            self.values("-MF").last().map_or(usual, Into::into),
        ];
        rule.extend(self.words(|flag| ["-MT", "-MQ", "-MP"].contains(&flag)));
        if !self.has("-MT") && !self.has("-MQ") {
            rule.extend(["-MQ".into(), output.into()]);
        }
        rule
    }

    fn link(&self, output: &str) -> Result<()> {
        let mut recipe = self.recipe()?;
        for input in self.values("") {
            match self.compiler_of(input)? {
                Some(_) if self.has("-MD") || self.has("-MMD") => bail!("-MD in a link"),
                Some(_) => self.add_source(&mut recipe, input, &[])?,
                None => add_linked(&mut recipe, Path::new(input))?,
            }
        }
        let passed = self
            .arguments
            .iter()
            .flat_map(|argument| argument.passed_on("-Wl"));
        let passed = passed.map(|part| part.strip_prefix("-T").unwrap_or(part));
        let named = passed
            .flat_map(|part| part.split('='))
            .chain(self.values("-T"));
        for file in named.filter(|name| *name != output && Path::new(name).is_file()) {
            add_linked(&mut recipe, Path::new(file))?;
        }
        for library in self.values("-l") {
            self.add_library(&mut recipe, library)?;
        }
        let standard = self.call.name.contains("++").then_some("libstdc++.so");
        for name in ALWAYS_LINKED.into_iter().chain(standard) {
            self.call
                .system_file(name)?
                .map(|file| recipe.input(&file))
                .transpose()?;
        }
        for helper in ["collect2", "ld"] {
            recipe.input(&self.call.helper(helper)?)?;
        }
        let command = self
            .call
            .command(self.words(|flag| !FOR_THE_RULE.contains(&flag)));
        recipe
            .finish(&self.call.program, &command, &[output.into()])
            .map(drop)
    }

    /// Adds a library as an input. A project's is added in both its shared and static forms, so
    /// that the linker chooses as it would here.
    fn add_library(&self, recipe: &mut Recipe<'_>, name: &str) -> Result<()> {
        let (files, mut is_found) = (library_files(name), false);
        let in_folder = |folder| files.iter().map(move |file| Path::new(folder).join(file));
        for path in self
            .values("-L")
            .flat_map(in_folder)
            .filter(|path| path.is_file())
        {
            is_found = true;
            add_linked(recipe, &path)?;
        }
        for file in files.iter().filter(|_| !is_found) {
            if let Some(path) = self.call.system_file(file)? {
                return recipe.input(&path).map(drop);
            }
        }
        ensure!(is_found, "the library {name} is not found");
        Ok(())
    }
}

/// Adds an input of the linker. A shared library of the project may need its neighbours, so they
/// are added too. A thin archive would need its members, and is refused.
fn add_linked(recipe: &mut Recipe<'_>, path: &Path) -> Result<()> {
    let is_shared = |path: &Path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.ends_with(".so") || name.contains(".so.")
    };
    let mut start = [0; 7];
    let is_read =
        std::os::unix::fs::FileExt::read_exact_at(&fs::File::open(path)?, &mut start, 0).is_ok();
    ensure!(
        !is_read || start != *b"!<thin>",
        "{path:?} is a thin archive"
    );
    if is_shared(path) && path.is_relative() {
        for entry in Path::new(".")
            .join(path.parent().unwrap_or(path))
            .read_dir()?
        {
            let neighbour = entry?.path();
            if is_shared(&neighbour) && neighbour.is_file() {
                recipe.input(&neighbour)?;
            }
        }
    }
    recipe.input(path).map(drop)
}
