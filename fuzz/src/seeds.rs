//! Reads `seeds/NAME.txt`, which holds a target's first inputs and its findings.
//!
//! | Line | Meaning |
//! |---|---|
//! | `+ INPUT` | The target must accept this input. |
//! | `- INPUT` | The target must refuse this input. |
//! | `+< FILE` | The target must accept the content of this file in `seeds/`. |
//! | `words A\|B` | Mutations insert these words. |
//! | `# TEXT` | This is a comment. |
//!
//! Inputs and words have the escapes `\r`, `\n`, `\0`, `\\` and `\xFF`, and `\{COUNT TEXT}` repeats a text.

use std::fs;
use std::path::Path;

#[derive(Debug, Default)]
pub struct Seeds {
    /// Each input comes with whether the target must accept it.
    pub inputs: Vec<(Vec<u8>, bool)>,
    pub words: Vec<Vec<u8>>,
}

impl Seeds {
    pub fn of(target: &str) -> Self {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("seeds");
        let text = fs::read_to_string(folder.join(format!("{target}.txt"))).expect(target);
        let mut seeds = Self::default();
        for line in text.lines() {
            match line.split_once(' ').unwrap_or((line, "")) {
                (sign @ ("+" | "-"), input) => seeds.inputs.push((unescaped(input), sign == "+")),
                ("+<", file) => seeds
                    .inputs
                    .push((fs::read(folder.join(file)).unwrap(), true)),
                ("words", words) => seeds.words.extend(words.split('|').map(unescaped)),
                ("#" | "", _) => {}
                _ => panic!("the seeds of {target} have a line of no known kind: {line}"),
            }
        }
        seeds
    }
}

fn unescaped(mut text: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some((plain, escape)) = text.split_once('\\') {
        bytes.extend(plain.as_bytes());
        let (kind, mut rest) = escape.split_at(1);
        match kind {
            "r" => bytes.push(b'\r'),
            "n" => bytes.push(b'\n'),
            "0" => bytes.push(0),
            "\\" => bytes.push(b'\\'),
            "x" => {
                bytes.push(u8::from_str_radix(&rest[..2], 16).unwrap());
                rest = &rest[2..];
            }
            "{" => {
                let (count, repeated);
                (count, rest) = rest.split_once(' ').unwrap();
                (repeated, rest) = rest.split_once('}').unwrap();
                bytes.extend(unescaped(repeated).repeat(count.parse().unwrap()));
            }
            _ => panic!("\\{kind} is not an escape"),
        }
        text = rest;
    }
    bytes.extend(text.as_bytes());
    bytes
}

/// Writes an input as a line of seeds has it.
pub(crate) fn escaped(input: &[u8]) -> String {
    let escape = |&byte: &u8| match byte {
        b'\r' | b'\n' | b'\\' => byte.escape_ascii().to_string(),
        0 => "\\0".into(),
        b' '..=b'~' => char::from(byte).into(),
        _ => format!("\\x{byte:02x}"),
    };
    input.iter().map(escape).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reported_input_can_be_pasted_as_a_seed() {
        let every_byte = Vec::from_iter(0..=u8::MAX);
        assert_eq!(unescaped(&escaped(&every_byte)), every_byte);
        assert_eq!(unescaped(r"a\{2 b\n}c"), b"ab\nb\nc");
    }
}
