//! The operations of programs, in groups whose members bear on each other.

#[derive(Clone, Copy)]
pub struct Theme {
    /// An observer's first program, where the others need something to work on.
    pub opening: &'static [&'static str],
    pub reads: &'static [&'static str],
    /// Repeats are weights.
    pub writes: &'static [&'static str],
    /// A write whose outcome could tell an observer something.
    pub probe: Option<&'static str>,
}

const PLAIN: Theme = Theme {
    opening: &[],
    reads: &[],
    writes: &[],
    probe: None,
};

/// A case uses two of these, on few names, so that its operations meet.
pub const THEMES: [Theme; 10] = [
    Theme {
        opening: &["put"],
        reads: &["get", "keys", "allKeys", "entries"],
        writes: &["put", "del", "compareAndSet"],
        probe: Some("compareAndSet"),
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
        ..PLAIN
    },
    Theme {
        reads: &["describeExecution"],
        writes: &["startExecution"],
        probe: Some("startExecution"),
        ..PLAIN
    },
    Theme {
        opening: &["startExecution"],
        reads: &["describeExecution", "sendTaskHeartbeat"],
        writes: &["startExecution", "sendTaskSuccess", "sendTaskFailure"],
        probe: Some("sendTaskSuccess"),
    },
    Theme {
        reads: &["http"],
        writes: &["mail", "mail", "http"],
        probe: Some("http"),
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
    },
];

pub const ENDINGS: [&str; 3] = ["throw", "exit", "loop"];

/// These set off work that nobody waits for.
pub const LAUNCHES: [&str; 7] = [
    "start",
    "startAt",
    "publish",
    "putRecords",
    "startExecution",
    "sendTaskSuccess",
    "sendTaskFailure",
];

/// Every operation that a program can hold.
pub fn operations() -> impl Iterator<Item = &'static str> {
    let themed = THEMES.iter().flat_map(|it| [it.reads, it.writes]).flatten();
    themed.copied().chain(ENDINGS).chain(["secret", "raise"])
}
