//! Runs one tree after another, each started anew, forked from the template, or resumed.

use std::rc::Rc;
use std::time::Duration;

use super::child::{self, Child};
use super::paused::Paused;
use super::run::{Background, Run, Served};
use super::statuses::SetAside;
use super::template::Template;
use super::tracer::Tracer;
use crate::error::During;
use crate::protocol::{Report, Request};
use crate::setting::Setting;
use crate::wire::{Wait, Wire};
use crate::{End, Error, scratch};

/// A finished copy gets this long to stop. Otherwise the next one waits until it is gone.
const STOPS_WITHIN: Duration = Duration::from_millis(1);

pub struct Session<'a> {
    setting: &'a Setting,
    wire: &'a Wire,
    template: Option<Template>,
    paused: Paused<'a>,
    aside: SetAside,
}

impl<'a> Session<'a> {
    pub fn new(setting: &'a Setting, wire: &'a Wire) -> Self {
        Self {
            setting,
            wire,
            template: None,
            paused: Paused::default(),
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
                Request::Resume => self.run_paused(),
                Request::Settle => {
                    self.settle()?;
                    continue;
                }
                // Any other request was meant for a tree that has ended meanwhile.
                _ => continue,
            };
            if let Ok(end) = &outcome {
                self.report(&Report::Ended(end.clone()));
            }
            scratch::purge(&self.setting.files.scratch)?;
            outcome?;
        }
        Ok(())
    }

    fn settle(&mut self) -> Result<(), Error> {
        self.aside.await_dying();
        if let Some(template) = &mut self.template
            && template.settle(&mut self.aside).is_err()
        {
            self.clear()?;
        }
        self.report(&Report::Settled);
        Ok(())
    }

    fn report(&self, report: &Report) {
        // If the caller is gone, the next read says so.
        let _ = self.wire.send(report, &[], Wait::Yes);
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
        let listener = Rc::new(listener);
        let tracer = Tracer::of_new_process(self.setting, pid);
        let mut run = Run::new(self.setting, self.wire, tracer, listener.clone());
        run.hand_over(ends, Some(command));
        let (mut end, offered) = self.serve_own_tree(run)?;
        if let Some(pid) = offered {
            self.paused.make_room(&mut self.aside);
            match Template::adopt(pid, listener, self.setting, &mut self.aside) {
                Ok(template) => {
                    self.template = Some(template);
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

    fn run_paused(&mut self) -> Result<End, Error> {
        let Some(run) = self.paused.resume(&mut self.aside) else {
            return Ok(End::Stopped);
        };
        self.report(&Report::Resumed);
        let (end, _) = self.serve_own_tree(run)?;
        self.clear().map(|()| end)
    }

    /// Serves a tree that is no copy until it is paused or gone. Returns any template that it has offered.
    fn serve_own_tree(&mut self, mut run: Run<'a>) -> Result<(End, Option<i32>), Error> {
        while run.serve(&mut self.aside, &mut self.paused)? == Served::Pause {
            match self.paused.admit(run, self.setting) {
                Some(refused) => run = refused,
                None => return Ok((End::Paused, None)),
            }
            self.report(&Report::Resumed);
        }
        let tree = run.into_tree();
        let offered = tree.offered_template;
        Ok((tree.reap(&mut self.aside)?, offered))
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
        let tracer = Tracer::of_copy(self.setting, pid);
        let mut run = Run::new(self.setting, self.wire, tracer, template.listener());
        run.hand_over(ends, None);
        let served = run.serve(&mut self.aside, template)?;
        // The kernel counts descriptors in flight for the whole user, and the next copy's streams need some.
        let holds_little = !run.network().has_own_connections;
        let mut tree = run.into_tree();
        match served {
            Served::Survey => template.learn_from(pid, self.setting, &mut self.aside),
            _ => template.stop_learning(),
        }
        // A lone process that has been stopped and killed can do nothing more, and has left no other behind.
        // So the next copy need not wait while the kernel frees its memory.
        if served == Served::Stop && tree.is_lone() && holds_little && template.is_working() {
            let (stops, is_still) = tree.halt(STOPS_WITHIN);
            if is_still {
                self.aside.kill_stopped(tree.threads());
                return Ok(End::Stopped);
            }
            let exits = stops.into_iter().filter(|it| !libc::WIFSTOPPED(it.1));
            exits.for_each(|(tid, status)| tree.exited(tid, status));
        }
        let end = tree.reap(&mut self.aside)?;
        if template.settle(&mut self.aside).is_err() {
            self.clear()?;
        }
        Ok(end)
    }

    /// Discards the template and kills every process that is left, except those of paused trees.
    fn clear(&mut self) -> Result<(), Error> {
        self.template = None;
        self.paused.tend(&mut self.aside);
        match &self.paused.process_ids()[..] {
            [] => self.aside.sweep().map_err(Into::into),
            spared => self.aside.sweep_all_but(spared),
        }
        .during("end the sandbox's processes")
    }
}
