//! The AWS command line's own files, `~/.aws/credentials` and `~/.aws/config`.

use super::variable;
use crate::secret::aws_profiles;

/// Returns a setting of the profile that `AWS_PROFILE` names.
pub(super) fn value(key: &str) -> Option<String> {
    let profile = variable("AWS_PROFILE").unwrap_or_else(|| "default".into());
    aws_profiles().find_map(|(_, path)| find(&std::fs::read_to_string(path).ok()?, &profile, key))
}

fn find(text: &str, profile: &str, key: &str) -> Option<String> {
    let mut is_inside = false;
    for line in text.trim_start_matches('\u{feff}').lines().map(str::trim) {
        if let Some((section, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            is_inside = section.trim().trim_start_matches("profile ").trim() == profile;
        } else if let Some((name, value)) = line.split_once('=')
            && is_inside
            && name.trim().eq_ignore_ascii_case(key)
        {
            return Some(value.trim().into());
        }
    }
    None
}
