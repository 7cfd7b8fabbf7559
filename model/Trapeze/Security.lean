import Trapeze.Monitor

/-! What it means for a monitor to be secure. -/

namespace Trapeze

variable {L σ : Type} [DecidableEq L]

/-- The rules of a monitor. `System.step` gives Trapeze's, and `Examples.Leaking` has some wrong ones. -/
abbrev Rules (L σ : Type) := State L σ → Choice L → List (Effect L σ)

/-- Gives the state after a schedule. -/
def after (p : Policy L) (rules : Rules L σ) (state : State L σ) : List (Choice L) → State L σ
  | [] => state
  | choice :: later => after p rules (state.applyAll p.toOrder (rules state choice)) later

/-- Gives all the effects of a schedule, in order. -/
def trace (p : Policy L) (rules : Rules L σ) (state : State L σ) : List (Choice L) → List (Effect L σ)
  | [] => []
  | choice :: later => rules state choice ++ trace p rules (state.applyAll p.toOrder (rules state choice)) later

/-- Gives the first choices of a schedule that never ends. -/
def firstOf (schedule : Nat → Choice L) : Nat → List (Choice L)
  | 0 => []
  | count + 1 => schedule 0 :: firstOf (fun index => schedule (index + 1)) count

/-- Whose business a choice or an effect is. -/
inductive Audience (L : Type) where
  | label (label : L)
  | user (user : User L)

/-- An answer has no label. Its user gets it, at whichever label it was made. -/
def Effect.audience : Effect L σ → Audience L
  | .write label .. | .record label .. | .change label _ | .send label .. => .label label
  | .answer user .. => .user user

/-- A request is data at the label where it starts. -/
def Choice.audience (p : Policy L) : Choice L → Audience L
  | .request _ user action start _ =>
    match p.start action user start with
    | none => .user user
    | some label => .label label
  | .run label .. | .kill label _ | .deliver label .. | .reply label .. => .label label

/-- An observer is any set of labels that is closed downwards. So it may be one label, a user with several
grants, or many users who collude. -/
structure Observer (p : Policy L) where
  sees : L → Bool
  closed : ∀ {lower upper}, p.flows lower upper → sees upper → sees lower

namespace Observer

variable {p : Policy L} (observer : Observer p)

/-- An observer gets the answers of every user whose grants it has. -/
def hears : Audience L → Bool
  | .label label => observer.sees label
  | .user user => observer.sees p.lowest && user.grants.all observer.sees

/-- The observer sees all that happens at its labels, down to the memory of each activation. -/
def effects (effects : List (Effect L σ)) : List (Effect L σ) :=
  effects.filter fun effect => observer.hears effect.audience

def choices (schedule : List (Choice L)) : List (Choice L) :=
  schedule.filter fun choice => observer.hears (choice.audience p)

/-- Two states look alike if they agree at each of the observer's labels. At the other labels they may have
different facets, activations, records and replies. -/
structure Alike (one other : State L σ) : Prop where
  store : ∀ label, observer.sees label → ∀ key,
    one.store.read p.toOrder label key = other.store.read p.toOrder label key
  outcomes : ∀ label, observer.sees label → ∀ key,
    one.outcomes.read p.toOrder label key = other.outcomes.read p.toOrder label key
  site : ∀ label, observer.sees label → one.site label = other.site label

end Observer

/-- Says that a waiter may know what is done at `label`. -/
def Waiter.MayKnow (p : Policy L) (user : User L) (label : L) : Waiter L → Prop
  | .user => p.mayRead user label
  | .caller own | .worker own .. => p.flows label own
  | .nobody | .answered => True

/-- In a well-formed state, nobody waits for an activation that is hidden from them. -/
def State.WellFormed (p : Policy L) (state : State L σ) : Prop :=
  ∀ label id it, (state.site label).running id = some it → it.waiter.MayKnow p it.user label

/-- Take two states that look alike, and two schedules that differ only in hidden choices. The observer sees
the same effects in the same order, and the states still look alike.

Hidden code may take any number of steps in one schedule and none in the other. So whether it ends, crashes
or loops can neither change an answer nor hold one back. -/
def NonInterfering (p : Policy L) (rules : Rules L σ) : Prop :=
  ∀ (observer : Observer p) (one other : State L σ) (schedule another : List (Choice L)),
    one.WellFormed p → other.WellFormed p → observer.Alike one other →
    observer.choices schedule = observer.choices another →
    observer.effects (trace p rules one schedule) = observer.effects (trace p rules other another) ∧
      observer.Alike (after p rules one schedule) (after p rules other another)

/-- Says that some action's `runs_at` names this label for this user. -/
def Policy.IsEntry (p : Policy L) (user : User L) (label : L) : Prop :=
  ∃ action caller, p.runsAt action user caller = .rise label

/-- Says that the user may read a label, or that the policy names it for them with `up_to` or `runs_at`. -/
def Policy.Allows (p : Policy L) (user : User L) (label : L) : Prop :=
  p.mayRead user label ∨ (∃ action, p.upTo action user label) ∨ p.IsEntry user label

end Trapeze
