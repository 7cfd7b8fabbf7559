//! The operations of programs, in groups whose members bear on each other.

use Need::{Both, Hidden, Visible};

use crate::application::{DECLASSIFIER, DIRECT, IMPOSTOR, RAISED, SEQUENCE};

#[derive(Clone, Copy)]
pub struct Theme {
    /// An observer's first program, where the others need something to work on.
    pub opening: &'static [&'static str],
    pub reads: &'static [&'static str],
    /// Repeats are weights.
    pub writes: &'static [&'static str],
    /// A write whose outcome could tell an observer something.
    pub probe: Option<&'static str>,
    /// The workflow that its executions are of, if it needs a certain one.
    pub workflow: Option<&'static str>,
    /// The actions that users call besides the plain interpreter.
    pub actions: &'static [&'static str],
    pub scenario: Option<Scenario>,
    /// The observations which show that work that was set off has arrived.
    pub arrivals: &'static [(&'static str, Need)],
}

/// Requests of a fixed outline, which take the place of a case's hidden request.
#[derive(Clone, Copy)]
pub enum Scenario {
    Release,
    Timeout,
}

/// At which labels a kind of observation must have been made.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Visible,
    Hidden,
    Both,
}

const PLAIN: Theme = Theme {
    opening: &[],
    reads: &[],
    writes: &[],
    probe: None,
    workflow: None,
    actions: &[],
    scenario: None,
    arrivals: &[],
};

/// A case uses two of these, on few names, so that its operations meet.
pub const THEMES: [Theme; 17] = [
    Theme {
        opening: &["put"],
        reads: &["get", "keys", "allKeys", "entries"],
        writes: &["put", "del", "compareAndSet"],
        probe: Some("compareAndSet"),
        ..PLAIN
    },
    Theme {
        reads: &["getObject", "headObject", "listObjects"],
        writes: &[
            "putObject",
            "putObject",
            "putObject",
            "deleteObject",
            "deleteObjects",
            "copyObject",
        ],
        probe: Some("putObject"),
        ..PLAIN
    },
    Theme {
        opening: &["createUpload", "uploadPart"],
        reads: &["listParts", "getObject"],
        writes: &[
            "createUpload",
            "uploadPart",
            "completeUpload",
            "abortUpload",
        ],
        probe: Some("completeUpload"),
        ..PLAIN
    },
    Theme {
        reads: &["getActivation"],
        writes: &["invoke", "invoke", "start", "startAt"],
        ..PLAIN
    },
    Theme {
        reads: &["entries"],
        writes: &["publish", "publish", "putRecords"],
        probe: Some("publish"),
        arrivals: &[("consume", Both)],
        ..PLAIN
    },
    Theme {
        reads: &["describeExecution"],
        writes: &["startExecution"],
        probe: Some("startExecution"),
        arrivals: &[("resume", Both)],
        ..PLAIN
    },
    Theme {
        opening: &["startExecution"],
        reads: &["describeExecution", "sendTaskHeartbeat"],
        writes: &["startExecution", "sendTaskSuccess", "sendTaskFailure"],
        probe: Some("sendTaskSuccess"),
        workflow: Some("callback"),
        arrivals: &[("token", Both)],
        ..PLAIN
    },
    Theme {
        reads: &["http", "numbers"],
        writes: &["mail", "mail", "http"],
        probe: Some("http"),
        arrivals: &[("mailbox", Both), ("server", Both)],
        ..PLAIN
    },
    Theme {
        reads: &["entries"],
        writes: &["hoard", "hoard", "unhoard", "put"],
        probe: Some("hoard"),
        ..PLAIN
    },
    // The raise stores the one-way sends that have yet to leave, and they count towards the quota.
    Theme {
        opening: &["backlog", "raise"],
        reads: &["entries"],
        writes: &["backlog", "http", "put"],
        probe: Some("hoard"),
        ..PLAIN
    },
    Theme {
        opening: &["startExecution"],
        reads: &["describeExecution", "pollActivity"],
        writes: &["startExecution", "pollActivity", "sendTaskSuccess"],
        probe: Some("sendTaskSuccess"),
        workflow: Some("activity"),
        arrivals: &[("activityTask", Visible)],
        ..PLAIN
    },
    Theme {
        opening: &["putObject"],
        reads: &["getExternal", "getObject", "listExternal"],
        writes: &[
            "putExternal",
            "putExternal",
            "getExternal",
            "deleteExternal",
            "copyToExternal",
            "copyFromExternal",
        ],
        probe: Some("putExternal"),
        arrivals: &[("bucket", Both)],
        ..PLAIN
    },
    Theme {
        opening: &["invokeSequence", "startSequence"],
        reads: &["describeExecution", "getActivation"],
        writes: &["invokeSequence", "startSequence", "startExecution"],
        workflow: Some("sequence"),
        actions: &[SEQUENCE],
        arrivals: &[("nextStep", Both), ("sequenceTask", Both)],
        ..PLAIN
    },
    Theme {
        opening: &["invokeRaised", "startRaised"],
        reads: &["describeExecution", "getActivation"],
        writes: &["invokeRaised", "startRaised", "startExecution"],
        workflow: Some("runsAt"),
        actions: &[RAISED],
        arrivals: &[
            ("runsAtRequest", Hidden),
            ("runsAtCall", Hidden),
            ("runsAtTask", Hidden),
        ],
        ..PLAIN
    },
    // These calls release nothing, so hidden code may make them as the secret decides.
    Theme {
        reads: &["entries"],
        writes: &[
            "invokeDeclassifier",
            "invokeDeclassifier",
            "invokeDirect",
            "invokeImpostor",
        ],
        actions: &[DECLASSIFIER, DIRECT, IMPOSTOR],
        arrivals: &[("unreleased", Both)],
        ..PLAIN
    },
    Theme {
        reads: &["entries", "secret"],
        writes: &["put"],
        scenario: Some(Scenario::Release),
        arrivals: &RELEASES,
        ..PLAIN
    },
    Theme {
        reads: &["entries"],
        writes: &["put"],
        scenario: Some(Scenario::Timeout),
        arrivals: &[
            ("requestTimeout", Hidden),
            ("callTimeout", Hidden),
            ("taskTimeout", Hidden),
            ("runTimeout", Hidden),
            ("timedOut", Both),
        ],
        ..PLAIN
    },
];

pub const ENDINGS: [&str; 3] = ["throw", "exit", "loop"];

/// These wait for another activation.
pub const CALLS: [&str; 6] = [
    "invoke",
    "invokeSequence",
    "invokeRaised",
    "invokeDeclassifier",
    "invokeDirect",
    "invokeImpostor",
];

/// These call an action other than the plain interpreter.
pub const COSTLY: [&str; 7] = [
    "invokeSequence",
    "startSequence",
    "invokeRaised",
    "startRaised",
    "invokeDeclassifier",
    "invokeDirect",
    "invokeImpostor",
];

/// These set off work that nobody waits for.
pub const LAUNCHES: [&str; 9] = [
    "start",
    "startAt",
    "startSequence",
    "startRaised",
    "publish",
    "putRecords",
    "startExecution",
    "sendTaskSuccess",
    "sendTaskFailure",
];

/// The ways to a declassifier's low label, by what the declassifier calls its arrival there.
pub const RELEASES: [(&str, Need); 7] = [
    ("releaseToRequest", Visible),
    ("releaseToCall", Visible),
    ("releaseToStart", Visible),
    ("releaseToWorkflow", Visible),
    ("releaseToHiddenWorkflow", Visible),
    ("releaseToSequence", Visible),
    ("releaseToStartedSequence", Visible),
];

/// What cases of any theme have.
pub const COMMON: [(&str, Need); 6] = [
    ("answer", Both),
    ("secret", Both),
    ("raise", Both),
    ("throw", Both),
    ("exit", Both),
    ("loop", Hidden),
];

impl Theme {
    /// What its cases must have shown for it to count as exercised. A read at a hidden label cannot show.
    pub fn needs(&self) -> Vec<(&'static str, Need)> {
        let reads = self.reads.iter().map(|&op| (op, Visible));
        let writes = self.writes.iter().map(|&op| (op, Both));
        reads.chain(writes).chain(self.arrivals.to_vec()).collect()
    }

    /// A full quota could keep hidden code from a release, and a hoard outlasts a case that is cut short.
    pub fn goes_with(&self, other: &Self) -> bool {
        let hoards = |it: &Self| it.probe == Some("hoard");
        !(self.scenario.is_some() && hoards(other) || other.scenario.is_some() && hoards(self))
    }
}
