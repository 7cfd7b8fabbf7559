//! The system's files that sandboxed programs need to read.

use std::fs;
use std::path::PathBuf;

/// Lists the system's programs and libraries, and the public parts of `/etc` that they read.
pub fn system_paths() -> Vec<PathBuf> {
    const PATHS: &[&str] = &[
        "/bin",
        "/lib",
        "/lib32",
        "/lib64",
        "/sbin",
        "/usr",
        "/etc/alternatives",
        "/etc/fonts",
        "/etc/gai.conf",
        "/etc/group",
        "/etc/host.conf",
        "/etc/hosts",
        "/etc/ld.so.cache",
        "/etc/ld.so.conf",
        "/etc/ld.so.conf.d",
        "/etc/locale.alias",
        "/etc/localtime",
        "/etc/magic",
        "/etc/mime.types",
        "/etc/nsswitch.conf",
        "/etc/os-release",
        "/etc/passwd",
        "/etc/perl",
        "/etc/pki/ca-trust/extracted",
        "/etc/pki/tls/certs",
        "/etc/protocols",
        "/etc/services",
        "/etc/ssl/certs",
        "/etc/ssl/openssl.cnf",
        "/etc/timezone",
    ];
    const VERSIONED_IN_ETC: [&str; 2] = ["python3", "ImageMagick-"];

    let versioned = fs::read_dir("/etc")
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| {
            let name = entry.file_name();
            let name = name.to_string_lossy();
            VERSIONED_IN_ETC.iter().any(|stem| name.starts_with(stem))
        })
        .map(|entry| entry.path());
    PATHS
        .iter()
        .map(PathBuf::from)
        .chain(versioned)
        .filter(|path| path.exists())
        .collect()
}
