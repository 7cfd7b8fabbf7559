//! The ways in which an activation ends without a result, and what its caller is told.

use serde_json::json;
use trapeze_sandbox::End;

use crate::{Answer, Limits, Size};

pub(super) const NATIVE_RESULT: &str = "dictionary or array";

#[derive(Debug, Clone, thiserror::Error)]
pub(super) enum Failure {
    /// The text is the action's own.
    #[error("An error has occurred: {0}")]
    Threw(String),
    #[error("The action did not return a {0}.")]
    NotADictionary(&'static str),
    #[error("The action exited with status {0} before it gave a result.")]
    Exited(i32),
    #[error("The action was killed by {0} before it gave a result.")]
    Killed(String),
    #[error("The action could not be started: {0}.")]
    NotStarted(String),
    #[error("The action exceeded its time limit.")]
    Time,
    #[error("The action was still running at the end of the wait after its raise.")]
    RaiseWait,
    #[error("The action exceeded its memory limit of {0}.")]
    Memory(Size),
    #[error("The action exceeded its limit of {0} processes and threads.")]
    Processes(usize),
    #[error("The action exceeded its scratch directory's limit of {0}.")]
    Scratch(Size),
    #[error("The action exceeded its log limit of {0}.")]
    Log(Size),
    #[error("The action's result exceeded the limit of {0}.")]
    Result(Size),
    #[error("The action wrote to descriptor 3, which belongs to the runtime.")]
    Protocol,
    #[error(
        "The action's result cannot be checked for login headers: a key or its __ow_headers is malformed."
    )]
    Uncheckable,
    #[error("The action's result exceeded {0}, the most that can pass between actions.")]
    TooLargeToSeal(Size),
    #[error("The action did not run: {0}.")]
    Parameters(String),
    #[error("The action did not run: {0}.")]
    Refused(String),
    #[error("The action did not run, because its caller had stopped waiting for it to start.")]
    Withdrawn,
    #[error("The action did not run, because an earlier step of its sequence failed.")]
    EarlierStep,
    #[error("The declassifier did not run, because its use could not be written to the audit.")]
    NotAudited,
    #[error("The action did not run, because the operator has disabled it.")]
    Disabled,
    #[error("The action did not run, because the store cannot be reached just now.")]
    NoStore,
    #[error(
        "The action did not run, because the store cannot be reached just now, and could not say whether it is disabled."
    )]
    PerhapsDisabled,
    #[error("The action did not run, because its policy does not fit the store; the log says why.")]
    Unfit,
    /// Before any process had the request.
    #[error("The sandbox failed: {0}.")]
    NoProcess(trapeze_sandbox::Error),
    #[error("The sandbox failed: {0}.")]
    Sandbox(#[from] trapeze_sandbox::Error),
}

impl Failure {
    pub fn of(end: End, limits: &Limits) -> Self {
        match end {
            End::Exited(status) => Self::Exited(status),
            End::Signalled(signal) => Self::Killed(signal),
            End::Stopped | End::Frozen | End::NotFrozen(_) => Self::Killed("the runtime".into()),
            End::NotExecuted(why) => Self::NotStarted(why),
            End::MemoryLimit => Self::Memory(limits.memory),
            End::TaskLimit => Self::Processes(limits.processes),
            End::ScratchLimit => Self::Scratch(limits.scratch),
        }
    }

    /// The text, for use after another introduction.
    pub fn cause(&self) -> String {
        match self {
            Self::Threw(text) => text.clone(),
            other => other.to_string(),
        }
    }

    /// For the operator's log.
    pub fn note(&self) -> String {
        format!("{self}{}", self.advice())
    }

    /// Empty, or a sentence to follow the failure's text.
    pub fn advice(&self) -> String {
        match (self, self.setting()) {
            (_, Some(setting)) => format!(" To allow more, raise {setting}."),
            (Self::NotADictionary(NATIVE_RESULT), _) => {
                " A result is JSON on the last line of standard output, whole on that line.".into()
            }
            (Self::NotStarted(why), _) if why.contains("interpreter") => {
                " If it is installed outside /usr, allow its folder with --read.".into()
            }
            _ => String::new(),
        }
    }

    /// The setting that would give the action more room.
    fn setting(&self) -> Option<&'static str> {
        Some(match self {
            Self::Time => "the action's timeout in OpenWhisk, else --timeout",
            Self::RaiseWait => "the action's raise_wait in the policy",
            Self::Memory(_) => "the action's memory in OpenWhisk, else --memory",
            Self::Processes(_) => "--processes",
            Self::Scratch(_) => "--scratch-size",
            Self::Log(_) => "--log-size",
            Self::Result(_) => "--result-size",
            _ => return None,
        })
    }

    /// With 200 the container stays warm: the next run gets a new process anyway.
    pub fn answer(&self) -> Answer {
        let status = match self {
            Self::NotADictionary(_) => 502,
            Self::Sandbox(_) | Self::NoProcess(_) => 500,
            _ => 200,
        };
        Answer::error(status, self)
    }

    /// From an `error` that is text, OpenWhisk would make a bare 400.
    pub fn web_answer(&self) -> Answer {
        let status = match self {
            Self::Sandbox(_) | Self::NoProcess(_) => return self.answer(),
            Self::Parameters(_) => 400,
            Self::Refused(_) => 403,
            Self::NotADictionary(_) | Self::Result(_) | Self::TooLargeToSeal(_) => 502,
            Self::Disabled | Self::Unfit => 503,
            _ if self.is_passing() => 503,
            Self::Time => 504,
            _ => 500,
        };
        Answer::web_error(status, json!({}), self)
    }

    /// Whether no code has run, and the same request may work later.
    pub fn is_passing(&self) -> bool {
        matches!(
            self,
            Self::NoStore
                | Self::PerhapsDisabled
                | Self::NotAudited
                | Self::Withdrawn
                | Self::NoProcess(_)
        )
    }
}
