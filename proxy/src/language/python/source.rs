//! Tells Python source from JavaScript. OpenWhisk does not tell a container its action's kind.

/// A line that begins with one of these is JavaScript, and is not Python.
const JAVASCRIPT: [&str; 12] = [
    "//",
    "/*",
    "async function",
    "const ",
    "export ",
    "exports.",
    "function ",
    "function(",
    "let ",
    "module.exports",
    "var ",
    "(",
];
const PYTHON: [&str; 6] = ["#", "\"\"\"", "'''", "r\"\"\"", "def ", "async def "];
const BLOCKS: [&str; 6] = ["class ", "for ", "if ", "try", "while ", "with "];

/// Says whether the first line that only one of the languages could have is Python's. So a program that
/// quotes the other language is still recognised.
pub(super) fn is_python(text: &str) -> bool {
    let lines = text.lines().map(str::trim_end);
    let mut lines = lines.filter(|line| !line.is_empty()).peekable();
    while let Some(line) = lines.next() {
        let begins = |starts: &[&str]| starts.iter().any(|start| line.starts_with(start));
        let code = line.split('#').next().unwrap_or(line).trim_end();
        // JavaScript names its module in quotes, which may come on the next line.
        let goes_on = |next: &&str| next.trim_start().starts_with("from") && !is_import(next);
        if begins(&PYTHON)
            || begins(&BLOCKS) && code.ends_with(':')
            || is_import(code) && !lines.peek().is_some_and(goes_on)
            || assigns_lambda(code)
        {
            return true;
        }
        if begins(&JAVASCRIPT) || line.contains('`') || code.ends_with(';') {
            return false;
        }
    }
    false
}

/// Recognises `name = lambda …:`. In JavaScript, `lambda` is an ordinary name.
fn assigns_lambda(line: &str) -> bool {
    let Some((name, value)) = line.split_once('=') else {
        return false;
    };
    let function = value.trim_start().strip_prefix("lambda");
    let parameters = function.and_then(|it| Some(it.split_once(':')?.0));
    let is_name = |it: char| it.is_alphanumeric() || it == '_';
    let is_list =
        |it: &str| it.starts_with(' ') && it.chars().all(|it| is_name(it) || " ,*=".contains(it));
    name.trim_end().chars().all(is_name)
        && parameters.is_some_and(|it| it.is_empty() || is_list(it))
}

fn is_import(line: &str) -> bool {
    let is_name = |it: char| it.is_alphanumeric() || "_.,; ".contains(it);
    let names = line.strip_prefix("import ");
    line.starts_with("from ") && line.contains(" import ")
        || names.is_some_and(|names| names.chars().all(is_name) && !names.contains(" from"))
}

/// Says whether a `#!` script is Python that defines `main` and never uses it. Run as a program, it would
/// give no result.
pub(super) fn only_defines_main(script: &str) -> bool {
    let mut lines = script.lines();
    let is_for_python = lines.next().is_some_and(|line| line.contains("python"));
    let code = lines.filter(|line| !line.trim_start().starts_with('#'));
    let names_main = |line: &&str| {
        let mut words = line.split(|it: char| !it.is_alphanumeric() && it != '_');
        words.any(|word| word == "main" || word == "__main__")
    };
    let is_definition = |line: &str| line.trim_start_matches("async ").starts_with("def main(");
    let mentions: Vec<_> = code.filter(names_main).collect();
    is_for_python && matches!(mentions[..], [only] if is_definition(only))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_language_is_known_even_if_it_quotes_the_other() {
        for python in [
            "def main(args):\n    return {}",
            "\r\n\r\nimport os, os.path as p  # `paths`\r\ndef main(a): return {}",
            "import os\nfrom x import y\nJS = '''\nfunction main() {}\n'''",
            "from __future__ import annotations",
            "\"\"\"const x = `y`;\"\"\"",
            "LIMIT = 3\nNAMES = {\n  'a': 1,\n}\n@cache\nasync def go(args): ...",
            "class Handler:  # one\n    pass",
            "try:\n    import ujson\nexcept ImportError: pass",
            "main = lambda args: args",
            "main=lambda *_, **more: {}",
            "import os; import sys",
        ] {
            assert!(is_python(python), "{python}");
        }
        for javascript in [
            "",
            "function main() {}",
            "script = `\ndef main(args):\n  pass`",
            "/*\ndef main(args):\n# x\n*/",
            "import fs from 'fs'\nexport const main = () => ({})",
            "import fs\n  from 'fs'",
            "import 'polyfill'\nimport { a } from 'b'",
            "class A {\n  #hidden = 1\n}",
            "main = () => ({})",
            "const main = lambdaHandler({ a: 1 })",
            "main = lambda({ a: 1 })",
            "main = lambda ? one : other",
            "// Python would say main = lambda args: args",
            "'use strict';\nclass A {\n#hidden\n}",
        ] {
            assert!(!is_python(javascript), "{javascript}");
        }
    }

    #[test]
    fn a_script_that_could_print_a_result_stays_a_program() {
        let script = |rest: &str| format!("#!/usr/bin/env python3\n{rest}");
        assert!(only_defines_main(&script("# main\ndef main(a):\n  pass")));
        for rest in [
            "print('{}')",
            "def main(a): pass\nprint(main({}))",
            "def main(a): pass\nif __name__ == '__main__': go()",
        ] {
            assert!(!only_defines_main(&script(rest)), "{rest}");
        }
        assert!(!only_defines_main("#!/bin/sh\ncat <<E\ndef main(a): 1\nE"));
    }
}
