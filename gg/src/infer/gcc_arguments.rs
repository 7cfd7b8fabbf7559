//! Reads gcc's command line, as far as it says what is read and written.

use anyhow::{Context, Result, bail};

/// These flags take a path, which is either joined to the flag or the next argument.
const WITH_A_PATH: [&str; 12] = [
    "-I",
    "-L",
    "-o",
    "-T",
    "-MF",
    "-include",
    "-imacros",
    "-isystem",
    "-iquote",
    "-idirafter",
    "-iprefix",
    "-isysroot",
];
const WITH_A_VALUE: [&str; 12] = [
    "-D",
    "-U",
    "-l",
    "-x",
    "-u",
    "-z",
    "-MT",
    "-MQ",
    "-Xlinker",
    "-Xassembler",
    "-Xpreprocessor",
    "--param",
];
/// These flags print something, or read or write files which the command does not name.
const NOT_MODELLED: [&str; 9] = ["-E", "-M", "-MM", "-MG", "-v", "-H", "-e", "-A", "-"];
const BEGINNINGS_NOT_MODELLED: [&str; 26] = [
    "@",
    "--",
    "-###",
    "-B",
    "-print",
    "-dump",
    "-save-temps",
    "-specs",
    "-wrapper",
    "-aux-info",
    "-time",
    "-iprefix",
    "-iwithprefix",
    "-isysroot",
    "-imultilib",
    "-fsyntax-only",
    "-fdump",
    "-fplugin",
    "-fprofile",
    "-fauto-profile",
    "-ftest-coverage",
    "-fstack-usage",
    "-fopt-info",
    "-fcallgraph-info",
    "-fmodule",
    "-gsplit-dwarf",
];
/// An option that begins like one of these is not modelled. Each program that gcc passes options on to has a
/// list.
const PASSED_ON_NOT_MODELLED: [(&str, &[&str]); 3] = [
    ("-Wp", &["-M", "-I", "-i"]),
    ("-Wa", &["-a", "-I", "--MD", "@"]),
    (
        "-Wl",
        &[
            "-M",
            "-L",
            "-l",
            "-t",
            "@",
            "--print",
            "--trace",
            "--verbose",
            "--version\0",
            "--out-implib",
            "--dependency-file",
            "-rpath-link",
        ],
    ),
];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Argument {
    /// The flag is empty for an input file.
    pub flag: String,
    pub value: Option<String>,
}

impl Argument {
    /// Returns the argument as it is written in a thunk: the flag and the value as separate words.
    pub fn words(&self) -> impl Iterator<Item = String> + use<> {
        let flag = Some(self.flag.clone()).filter(|flag| !flag.is_empty());
        flag.into_iter().chain(self.value.clone())
    }

    pub fn value_of(&self, flag: &str) -> Option<&str> {
        self.value.as_deref().filter(|_| self.flag == flag)
    }

    /// Returns the options that it passes to the linker (`-Wl`), assembler (`-Wa`) or preprocessor (`-Wp`).
    pub fn passed_on(&self, to: &str) -> Vec<&str> {
        let long = match to {
            "-Wl" => "-Xlinker",
            "-Wa" => "-Xassembler",
            _ => "-Xpreprocessor",
        };
        let list = self
            .flag
            .strip_prefix(to)
            .and_then(|rest| rest.strip_prefix(','));
        (list.into_iter().flat_map(|list| list.split(',')))
            .chain(self.value_of(long))
            .collect()
    }

    fn check(&self) -> Result<()> {
        let flag = &*self.flag;
        let is_refused = NOT_MODELLED.contains(&flag)
            || BEGINNINGS_NOT_MODELLED
                .iter()
                .any(|start| flag.starts_with(start))
                && !flag.starts_with("--param")
                && !flag.starts_with("--std=")
            || flag.starts_with("-m") && flag.ends_with("=native")
            || PASSED_ON_NOT_MODELLED.iter().any(|(to, starts)| {
                let has_start =
                    |part: &&str| starts.iter().any(|it| format!("{part}\0").starts_with(it));
                self.passed_on(to).iter().any(has_start)
            });
        if is_refused {
            bail!(
                "{} is not modelled",
                self.words().collect::<Vec<_>>().join(" ")
            );
        }
        Ok(())
    }
}

/// Parses gcc's arguments, and fails on one that is not modelled. `portable` rewrites each path.
pub(super) fn parse(words: &[String], portable: impl Fn(&str) -> String) -> Result<Vec<Argument>> {
    let (mut words, mut arguments) = (words.iter(), Vec::new());
    while let Some(word) = words.next() {
        let known = WITH_A_PATH.into_iter().chain(WITH_A_VALUE);
        let is_other = word == "-undef" || word.starts_with("--param=");
        let flag = known
            .filter(|flag| word.starts_with(flag) && !is_other)
            .max_by_key(|flag| flag.len());
        let (flag, value) = match flag {
            Some(flag) if flag == word => (
                flag,
                Some(
                    &**words
                        .next()
                        .with_context(|| format!("{flag} has no value"))?,
                ),
            ),
            Some(flag) => (flag, Some(&word[flag.len()..])),
            None if word.starts_with(['-', '@']) => (&**word, None),
            None => ("", Some(&**word)),
        };
        let is_path = flag.is_empty() || WITH_A_PATH.contains(&flag);
        let argument = Argument {
            flag: flag.into(),
            value: value.map(|value| {
                if is_path {
                    portable(value)
                } else {
                    value.into()
                }
            }),
        };
        argument.check()?;
        arguments.push(argument);
    }
    Ok(arguments)
}
