/-! Families of labels, and the order that a policy's `[labels]` gives them.

This tries ids one by one, where `policy/` follows parameters through a graph. -/

namespace Oracle

/-- One part of a pattern. -/
inductive Part where
  | id (id : String)
  | parameter (name : String)
  | any
  deriving BEq

/-- A named label has no parts. -/
structure Pattern where
  family : String
  parts : List Part

/-- A label in which `none` is an id that no real label has. What holds of that id holds of all ids, so this
also stands for the set of labels that agree with it elsewhere. -/
structure Member where
  family : String
  ids : List (Option String)
  deriving BEq, Inhabited

abbrev Bindings := List (String × Option String)

def Member.lowest : Member := ⟨"public", []⟩
def Member.highest : Member := ⟨"top", []⟩

def Member.isSingle (member : Member) : Bool := member.ids.all Option.isSome

/-- Gives the labels that are in both sets, if there are any. -/
def Member.meet (one other : Member) : Option Member := do
  guard (one.family == other.family)
  let ids ← (one.ids.zip other.ids).mapM fun
    | (some a, some b) => if a == b then some (some a) else none
    | (a, b) => some (a.or b)
  pure ⟨one.family, ids⟩

def Member.covers (set other : Member) : Bool := set.meet other == some other

/-- Gives the labels of a pattern, with those of its parameters that are bound. -/
def Pattern.set (pattern : Pattern) (bindings : Bindings := []) : Member :=
  ⟨pattern.family, pattern.parts.map fun
    | .id id => some id
    | .parameter name => (bindings.lookup name).join
    | .any => none⟩

def Pattern.bindingsIn (pattern : Pattern) (member : Member) : Bindings :=
  (pattern.parts.zip member.ids).filterMap fun
    | (.parameter name, id) => some (name, id)
    | _ => none

/-- Gives each way to fill the unbound parts of a pattern with one of `ids`, or with the unused id. -/
def Pattern.instances (pattern : Pattern) (bindings : Bindings) (ids : List (Option String)) : List Member :=
  let all := (none :: ids).eraseDups
  let choices : Part → List (Option String)
    | .id id => [some id]
    | .parameter name => (bindings.lookup name).elim all ([·])
    | .any => all
  let fill part (rests : List (List (Option String))) := (choices part).flatMap fun id => rests.map (id :: ·)
  (pattern.parts.foldr fill [[]]).map (⟨pattern.family, ·⟩)

/-- Each line declares a family, and lists those directly above it. -/
abbrev Lines := List (Pattern × List Pattern)

namespace Lines

variable (lines : Lines)

/-- Says whether at most so many lines lead from one label up to the other. -/
def leads (upper : Member) : Nat → Member → Bool
  | 0, lower => lower == upper
  | count + 1, lower => lower == upper || lines.any fun (declared, above) =>
    declared.family == lower.family && above.any fun pattern =>
      (pattern.instances (declared.bindingsIn lower) upper.ids).any (leads upper count)

def flows (lower upper : Member) : Bool :=
  lower == .lowest || upper == .highest || lines.leads upper lines.length lower

/-- Gives the widest sets of labels that stand in a relation to `label`. -/
def widest (label : Member) (isRelated : Member → Bool) : List Member :=
  let all := (.lowest :: .highest :: lines.flatMap (·.1.instances [] label.ids)).filter isRelated
  all.filter fun set => all.all fun other => other == set || !other.covers set

def above (label : Member) : List Member := lines.widest label (lines.flows label)

def below (label : Member) : List Member := lines.widest label (lines.flows · label)

end Oracle.Lines
