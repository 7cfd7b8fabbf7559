//! The Node runner and the `trapeze` module, which are built into this program.

macro_rules! embedded {
    ($name:literal) => {
        embedded!($name in "")
    };
    ($name:literal in $folder:literal) => {
        (
            concat!($folder, $name),
            include_bytes!(concat!("../../../node/", $name)),
        )
    };
}

/// This lists the files that Node needs in the runtime folder, each with its path there and its content.
pub(super) static RUNTIME_FILES: &[(&str, &[u8])] = &[
    embedded!("addon.js"),
    embedded!("channel.js"),
    embedded!("compiling.js"),
    embedded!("entry.js"),
    embedded!("exercise.js"),
    embedded!("heap.js"),
    embedded!("output.js"),
    embedded!("parameters.js"),
    embedded!("patterns.js"),
    embedded!("random.js"),
    embedded!("runner.js"),
    embedded!("samples.js"),
    embedded!("sdk.js"),
    embedded!("seeds.js"),
    embedded!("start.js"),
    embedded!("template.js"),
    embedded!("threads.js"),
    embedded!("warm-clients.js"),
    embedded!("warm-up.js"),
    embedded!("trapeze/client.js" in "node_modules/"),
    embedded!("trapeze/index.js" in "node_modules/"),
    embedded!("trapeze/invoke.js" in "node_modules/"),
    embedded!("trapeze/index.d.ts" in "node_modules/"),
    embedded!("trapeze/package.json" in "node_modules/"),
    embedded!("trapeze/transport.js" in "node_modules/"),
    ("fork.node", trapeze_sandbox::NODE_ADDON),
    // Without it, Node would look for one in folders that it may not read.
    ("package.json", b"{}"),
];
