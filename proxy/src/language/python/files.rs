//! The Python runner and the `trapeze` package, which are built into this program.

macro_rules! embedded {
    ($($name:literal),* $(,)?) => {
        &[$((
            concat!("python/", $name),
            include_bytes!(concat!("../../../python/", $name)),
        )),*]
    };
}

/// This lists the files that Python needs in the runtime folder, each with its path there and its content.
pub(super) static RUNTIME_FILES: &[(&str, &[u8])] = embedded![
    "_start.py",
    "_runner/__init__.py",
    "_runner/channel.py",
    "_runner/clients.py",
    "_runner/entry.py",
    "_runner/output.py",
    "_runner/randomness.py",
    "_runner/serve.py",
    "_runner/template.py",
    "main__.py",
    "trapeze/__init__.py",
    "trapeze/_client.py",
    "trapeze/_transport.py",
    "trapeze/grants.py",
    "trapeze/py.typed",
    "trapeze/store.py",
];
