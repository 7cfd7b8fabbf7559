/-! A policy, and the decisions that `policy/` makes with it. Labels are of any type `L`. -/

namespace Trapeze

/-- Keys, values and names are all strings of bytes. -/
abbrev Bytes := List Nat

/-- The order of labels. Its two laws are all that the theorems assume of a policy. -/
structure Order (L : Type) where
  flows : L → L → Bool
  refl : ∀ a, flows a a
  trans : ∀ {a b c}, flows a b → flows b c → flows a c

/-- Whoever began a piece of work. A caller with no login has no name. -/
structure User (L : Type) where
  name : Option Bytes
  grants : List L
  deriving DecidableEq

/-- The parts of a request that decide where it starts: its path, and its `Trapeze-Label` header. -/
structure Start (L : Type) where
  path : List Bytes
  chosen : Option L

/-- Where a write goes. -/
inductive NameSpace where
  | key (key : Bytes)
  | stream (name : Bytes)

/-- What an action's `runs_at` does before the code sees its parameters. -/
inductive Entry (L : Type) where
  | stay
  | rise (to : L)
  | refuse

/-- The labels of a place outside Trapeze. -/
structure Channel (L : Type) where
  accepts : L
  replies : L

inductive Refusal where
  | flow
  | ceiling
  | writers
  | undeclared
  deriving DecidableEq

/-- The tables of a policy are arbitrary functions here. `Oracle/` makes them from a policy's lines. -/
structure Policy (L : Type) extends Order L where
  /-- This is the label `public`. -/
  lowest : L
  /-- Edition 1 has no free raises. -/
  hasFreeRaises : Bool
  /-- This gives the label that an action's routes and `starts_at` pick for a request. -/
  startsAt : (action : Bytes) → User L → Start L → Option L
  runsAt : (action : Bytes) → User L → (caller : L) → Entry L
  /-- This says whether the action's `up_to` reaches a label, for this user. -/
  upTo : (action : Bytes) → User L → L → Bool
  mayWrite : L → NameSpace → Bool
  channel : (name : Bytes) → Option (Channel L)

namespace Policy

variable {L : Type} [DecidableEq L] (p : Policy L)

def mayRead (user : User L) (label : L) : Bool :=
  decide (label = p.lowest) || user.grants.any (p.flows label)

/-- A request starts only at a label that its user may read. -/
def start (action : Bytes) (user : User L) (request : Start L) : Option L :=
  match p.startsAt action user request with
  | none => none
  | some label => if p.mayRead user label then some label else none

def isUnderCeiling (action : Bytes) (user : User L) (label : L) : Bool :=
  p.mayRead user label || p.upTo action user label

def isFree (user : User L) (label : L) : Bool :=
  p.hasFreeRaises && p.mayRead user label

/-- Says why code at `own` may not rise to `to`, if it may not. -/
def checkRaise (action : Bytes) (user : User L) (own to : L) : Option Refusal :=
  if p.flows own to then
    if to = own ∨ p.isUnderCeiling action user to then none else some .ceiling
  else some .flow

/-- Says why code at `own` may not start a callee at `to`. A caller that waits must be able to read the result. -/
def checkCall (action : Bytes) (user : User L) (own to : L) (isBlocking : Bool) : Option Refusal :=
  if isBlocking ∧ ¬p.flows to own then some .flow else p.checkRaise action user own to

/-- `runs_at` can only raise a label. -/
def enter (action : Bytes) (user : User L) (caller : L) : Entry L :=
  match p.runsAt action user caller with
  | .stay => .stay
  | .refuse => .refuse
  | .rise to => if to = caller then .stay else if p.flows caller to then .rise to else .refuse

end Trapeze.Policy
