//! The editions of the policy. A later edition has more keys and safer defaults, and changes nothing for a
//! file that does not ask for it.

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Edition {
    /// A login has one label, code may rise to any label, and every label may write.
    #[default]
    First,
    /// A login has grants, code has a ceiling (G13), and `public` writes only where it is named (G14).
    Second,
}
