//! The compiled model, which answers one line of JSON with another.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

const PROGRAM: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/model/.lake/build/bin/oracle");

pub struct Oracle {
    child: Child,
    answers: BufReader<ChildStdout>,
    /// This holds the policy and the steps since it was loaded, to be shown if the test fails.
    history: Vec<String>,
}

impl Oracle {
    pub fn start() -> Self {
        let mut command = Command::new(PROGRAM);
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.expect("the model is not built; run scripts/test-model");
        Self {
            answers: BufReader::new(child.stdout.take().unwrap()),
            child,
            history: Vec::new(),
        }
    }

    pub fn ask(&mut self, question: &str, mut fields: Value) -> Value {
        fields["ask"] = question.into();
        let (line, mut answer) = (format!("{fields}\n"), String::new());
        let input = self.child.stdin.as_mut().unwrap();
        input.write_all(line.as_bytes()).unwrap();
        self.answers.read_line(&mut answer).unwrap();
        assert!(!answer.is_empty(), "the model has stopped at {line}");
        if question == "load" {
            self.history.clear();
        }
        if ["load", "step"].contains(&question) {
            self.history.push(format!("{line}  -> {answer}"));
        }
        serde_json::from_str(&answer).unwrap()
    }

    /// Takes one step, and returns its effects.
    pub fn step(&mut self, choice: Value) -> Effects {
        Effects(serde_json::from_value(self.ask("step", choice)).unwrap())
    }

    /// Has an activation make a request. A callee gets the id `fresh`.
    pub fn run(&mut self, label: &str, id: usize, fresh: usize, request: &Value) -> Effects {
        let choice = json!({ "choice": "run", "label": label, "id": id, "fresh": fresh, "request": request });
        self.step(choice)
    }
}

impl Drop for Oracle {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The model's steps:\n{}", self.history.concat());
        }
        // It ends when its input does.
        self.child.wait().unwrap();
    }
}

pub struct Effects(Vec<Value>);

impl Effects {
    /// Returns what the step has given an activation: its `label`, `input`, `reply`, `is_fixed` or `outcome`.
    pub fn of(&self, id: usize, field: &str) -> Option<&Value> {
        let mut own = self.0.iter().filter(|effect| effect["id"] == id);
        own.find_map(|effect| effect.get(field))
    }
}
