//! Runs one tree after another, each started anew or forked from the template.

use std::os::fd::AsFd;

use super::child::{self, Child};
use super::run::Run;
use super::statuses::SetAside;
use super::template::Template;
use super::tracer::Tracer;
use crate::error::During;
use crate::protocol::{Report, Request};
use crate::setting::Setting;
use crate::wire::{Wait, Wire};
use crate::{End, Error, scratch};

pub struct Session<'a> {
    setting: &'a Setting,
    wire: &'a Wire,
    template: Option<Template>,
    aside: SetAside,
}

impl<'a> Session<'a> {
    pub fn new(setting: &'a Setting, wire: &'a Wire) -> Self {
        Self {
            setting,
            wire,
            template: None,
            aside: SetAside::default(),
        }
    }

    /// Serves the caller's requests. Returns when the caller closes its socket or dies. After an
    /// error this process exits, and the kernel kills its tracees.
    pub fn serve(mut self) -> Result<(), Error> {
        while let Ok((request, _)) = self.wire.receive(Wait::Yes) {
            let outcome = match request {
                Request::Start => self.run_new(),
                Request::Fork => self.run_copy(),
                // Any other request was meant for a tree that has ended meanwhile.
                _ => continue,
            };
            if let Ok(end) = &outcome {
                // If the caller is gone, the next read says so.
                let _ = self.wire.send(&Report::Ended(end.clone()), &[], Wait::Yes);
            }
            scratch::purge(&self.setting.files.scratch)?;
            outcome?;
        }
        Ok(())
    }

    fn run_new(&mut self) -> Result<End, Error> {
        self.clear()?;
        let (child, ends) = child::spawn(self.setting)?;
        let Child {
            pid,
            listener,
            status,
            command,
        } = child;
        let tracer = Tracer::of_new_process(self.setting, pid);
        let run = Run::new(self.setting, self.wire, tracer, listener.as_fd());
        let dying = run.serve(ends, Some(command), &mut self.aside)?;
        let offered = dying.offered_template;
        let mut end = dying.reap(&mut self.aside)?;
        if let Some(pid) = offered {
            match Template::adopt(pid, listener, self.setting, &mut self.aside) {
                Ok(template) => {
                    self.template.insert(template).begin_clone();
                    return Ok(End::Frozen);
                }
                Err(reason) => end = End::NotFrozen(reason),
            }
        }
        self.clear()?;
        Ok(match (end, status.receive::<Result<(), Error>>(Wait::No)) {
            (End::Exited(_), Ok((Err(error), _))) => End::NotExecuted(error.to_string()),
            (end, _) => end,
        })
    }

    fn run_copy(&mut self) -> Result<End, Error> {
        let Some(template) = &mut self.template else {
            return Ok(End::NotExecuted("there is no template".into()));
        };
        let (pid, ends) = match template.spawn(&mut self.aside) {
            Ok(spawned) => spawned,
            Err(errno) => {
                self.clear()?;
                return Ok(End::NotExecuted(format!(
                    "cannot fork the template: {errno}"
                )));
            }
        };
        // The next copy is made meanwhile. It stays stopped until this one is gone.
        template.begin_clone();
        let tracer = Tracer::of_copy(self.setting, pid);
        let run = Run::new(self.setting, self.wire, tracer, template.listener());
        let dying = run.serve(ends, None, &mut self.aside)?;
        let end = dying.reap(&mut self.aside)?;
        if template.settle(&mut self.aside).is_err() {
            self.clear()?;
        }
        Ok(end)
    }

    /// Discards the template and kills every process that is left.
    fn clear(&mut self) -> Result<(), Error> {
        self.template = None;
        self.aside.sweep().during("end the sandbox's processes")
    }
}
