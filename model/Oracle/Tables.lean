import Oracle.Families

/-! What a policy's other tables say: routes, `starts_at`, `runs_at`, `up_to` and `writers`. -/

namespace Oracle

/-- Who may make a request, and where it starts. -/
structure StartRule where
  label : Option Pattern := none
  needs : Option Pattern := none
  anonymous : Option Bool := none

/-- In a route, `Part.id` is literal text and `Part.any` is the rest of the path. -/
abbrev Route := List Part

structure ActionRules where
  start : StartRule := {}
  routes : List (Route × StartRule) := []
  runsAt : Option Pattern := none
  upTo : List Pattern := []

structure Tables where
  isEdition2 : Bool
  lines : Lines
  actions : List (String × ActionRules)
  keyWriters : List (String × List Pattern)
  streamWriters : List (String × List Pattern)

def Route.match : Route → List String → Option Bindings
  | [], [] | .any :: _, _ => some []
  | .id text :: route, segment :: path => if text == segment then Route.match route path else none
  | .parameter name :: route, segment :: path => (Route.match route path).map ((name, some segment) :: ·)
  | _, _ => none

/-- Of two routes that match, the one with the higher rank applies. -/
def Route.rank (route : Route) : List Nat :=
  route.map (fun | .any => 0 | .parameter _ => 1 | .id _ => 2) ++ [3]

def ActionRules.ruleFor (rules : ActionRules) (path : List String) : StartRule × Bindings :=
  let matching := rules.routes.filterMap fun (route, rule) => (route.match path).map (route.rank, rule, ·)
  match matching.find? fun (rank, _) => matching.all (·.1 ≤ rank) with
  | none => (rules.start, [])
  | some (_, own, bindings) =>
    (⟨own.label.or rules.start.label, own.needs, own.anonymous.or rules.start.anonymous⟩, bindings)

namespace Tables

variable (tables : Tables) (action : String) (grants : List Member)

def rulesOf : ActionRules := (tables.actions.lookup action).getD {}

/-- Gives what the grants let a user read of a set. -/
def readable (set : Member) : List Member :=
  (.lowest :: grants.flatMap tables.lines.below).filterMap set.meet

/-- Picks a request's label in edition 2. -/
def startsAt (hasLogin : Bool) (path : List String) (chosen : Option Member) : Option Member := do
  let (rule, bindings) := (tables.rulesOf action).ruleFor path
  guard (hasLogin || rule.anonymous == some true)
  let set := rule.label.map (·.set bindings)
  let possible := match set with
    | some set => tables.readable grants set
    | none => if grants.isEmpty then [.lowest] else grants
  let label ← match chosen, (possible.filter Member.isSingle).eraseDups with
    | some label, _ => if possible.any (·.covers label) then some label else none
    | none, [only] =>
      -- A grant that fits the rule only with other labels leaves the choice open.
      let agrees grant := tables.lines.flows only grant || set.all fun set => (tables.readable [grant] set).isEmpty
      if grants.all agrees then some only else none
    | none, _ => none
  let own := (rule.label.map (·.bindingsIn label)).getD []
  guard (rule.needs.all fun needs => !(tables.readable grants (needs.set (bindings ++ own))).isEmpty)
  pure label

/-- Gives the labels that `runs_at` could mean in edition 2: its one label, or the user's own members above the
caller. -/
def entries (pattern : Pattern) (caller : Member) : List Member :=
  if pattern.set.isSingle then [pattern.set] else
    let related := grants.flatMap fun grant => tables.lines.above grant ++ tables.lines.below grant
    ((related.filterMap pattern.set.meet).filter fun own => own.isSingle && tables.lines.flows caller own).eraseDups

/-- A parameter in `up_to` takes only the ids that a grant leads up to. Edition 1 has no ceiling. -/
def upTo (label : Member) : Bool :=
  !tables.isEdition2 || (tables.rulesOf action).upTo.any fun pattern =>
    let own := ((grants.flatMap tables.lines.above).filterMap pattern.set.meet).map pattern.bindingsIn
    let bindings := if pattern.parts.any (· matches .parameter _) then own.filter (·.all (·.2.isSome)) else [[]]
    bindings.any fun it => (pattern.instances it label.ids).any (tables.lines.flows label)

/-- Without a list, every label but `public` may write. In edition 1 that may too. -/
def admits (writers : Option (List Pattern)) (label : Member) : Bool :=
  match writers with
  | none => !tables.isEdition2 || label != .lowest
  | some patterns => patterns.any (·.set.covers label)

/-- The longest prefix decides. -/
def writersOfKey (key : String) : Option (List Pattern) :=
  let matching := tables.keyWriters.filter fun (start, _) => key.startsWith start
  (matching.find? fun (start, _) => matching.all (·.1.length ≤ start.length)).map (·.2)

end Oracle.Tables
