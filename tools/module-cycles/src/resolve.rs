//! Follows a path through a crate's modules and their imports.

use crate::mentions::Mention;
use crate::modules::{Modules, Name};

/// Returns the modules that a path passes through, in order, with those of any re-export.
pub fn route(modules: &Modules, from: &[String], mention: &Mention) -> Vec<Name> {
    let mut walk = Walk {
        modules,
        passed: Vec::new(),
        open: Vec::new(),
    };
    // Outside `use`, a name by itself is a variable or an item, and never a module.
    let may_be_module = mention.imported_as.is_some() || mention.path.len() > 1;
    walk.follow(from, &mention.path, may_be_module);
    walk.passed
}

enum Target {
    Module(Name),
    /// The path leads to any other item, or anything in another crate.
    Other,
}

struct Walk<'a> {
    modules: &'a Modules,
    passed: Vec<Name>,
    /// This lists the look-ups under way, because globs may import each other.
    open: Vec<(Name, String)>,
}

impl Walk<'_> {
    fn follow(&mut self, from: &[String], path: &[String], may_be_module: bool) -> Target {
        let mut module = from.to_vec();
        for step in path {
            match step.as_str() {
                "crate" => module.clear(),
                "super" => module.truncate(module.len().saturating_sub(1)),
                "self" => {}
                _ => match self.look_up(&module, step, may_be_module) {
                    Some(Target::Module(next)) => module = next,
                    _ => return Target::Other,
                },
            }
            self.passed.push(module.clone());
        }
        Target::Module(module)
    }

    fn look_up(&mut self, module: &[String], name: &str, may_be_module: bool) -> Option<Target> {
        let key = (module.to_vec(), name.to_owned());
        let child = [module, &[name.to_owned()]].concat();
        if may_be_module && self.modules.contains_key(&child) {
            return Some(Target::Module(child));
        }
        if self.modules.get(module)?.items.contains(name) {
            return Some(Target::Other);
        }
        if self.open.contains(&key) {
            return None;
        }
        self.open.push(key);
        let target = self.look_up_import(module, name, may_be_module);
        self.open.pop();
        target
    }

    fn look_up_import(
        &mut self,
        module: &[String],
        name: &str,
        may_be_module: bool,
    ) -> Option<Target> {
        let imports = &self.modules.get(module)?.imports;
        let known = self.passed.len();
        if let Some((_, path)) = imports.iter().find(|(imported, _)| imported == name) {
            let target = self.follow(module, path, true);
            if may_be_module || matches!(target, Target::Other) {
                return Some(target);
            }
            self.passed.truncate(known);
        }
        for (_, path) in imports.iter().filter(|(imported, _)| imported == "*") {
            if let Target::Module(source) = self.follow(module, path, true)
                && let Some(target) = self.look_up(&source, name, may_be_module)
            {
                return Some(target);
            }
            self.passed.truncate(known);
        }
        None
    }
}
