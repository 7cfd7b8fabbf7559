import Trapeze.Theorems

/-! A small application for the examples. Names, keys and values are single bytes. -/

namespace Trapeze.Shop

/-- `card` is above `alice`, and `everybody` is `public`. -/
inductive Label where
  | everybody
  | alice
  | bob
  | card

def Label.number : Label → Nat
  | .everybody => 0
  | .alice => 1
  | .bob => 2
  | .card => 3

instance : DecidableEq Label := fun a b =>
  if same : a.number = b.number then isTrue (by cases a <;> cases b <;> first | rfl | exact absurd same (by decide))
  else isFalse fun h => same (congrArg _ h)

def order : Order Label where
  flows a b := decide (a = b ∨ a = .everybody ∨ a = .alice ∧ b = .card)
  refl a := by cases a <;> rfl
  trans {a b c} := by cases a <;> cases b <;> cases c <;> decide

/-- Alice may not read her card. -/
def alice : User Label := ⟨some [1], [.alice]⟩
def bob : User Label := ⟨some [2], [.bob]⟩
def bank : User Label := ⟨some [3], [.card]⟩

def main : Bytes := [0]
def helper : Bytes := [1]

/-- A request starts where its header says. `main` may rise to `card`, and `public` may not write. Every channel
accepts `card`, and has replies at `card`. -/
def policy : Policy Label where
  toOrder := order
  lowest := .everybody
  hasFreeRaises := true
  startsAt _ _ start := start.chosen
  runsAt _ _ _ := .stay
  upTo action _ label := decide (action = main ∧ label = .card)
  mayWrite label _ := decide (label ≠ .everybody)
  channel _ := some ⟨.card, .card⟩

inductive Code where
  | ask (request : Request Label) (next : Reply → Code)
  | loop

def Code.request : Code → Request Label
  | .ask request _ => request
  | .loop => .compute

def Code.resume : Code → Reply → Code
  | .ask _ next, reply => next reply
  | .loop, _ => .loop

def Code.returns (value : Bytes) : Code := .ask (.finish (.result value)) fun _ => .loop

/-- Ends with whatever a reply has for it. -/
def Code.reports : Reply → Code
  | .done => .returns []
  | .value value => .returns (value.getD [])
  | .entries entries => .returns (entries.foldr (·.1 ++ ·) [])
  | .outcome outcome => .ask (.finish (outcome.getD .stopped)) fun _ => .loop
  | .started id => .returns [id]
  | .refused _ | .mismatch => .ask (.finish (.error [])) fun _ => .loop

/-- Each stream has the consumer `helper`. An action is given the first of its inputs. -/
def system (ofMain : Bytes → Code) (ofHelper : Bytes → Code := .returns) : System Label Code where
  policy := policy
  stream _ := ⟨[helper], 1⟩
  laneOf _ _ := 0
  load action _ input := (if action = main then ofMain else ofHelper) (input.headD [])
  next _ := Code.request
  resume := Code.resume

def steps (label : Label) (id count : Nat) : List (Choice Label) := List.replicate count (.run label id (id + 100))

/-- A user calls `main`, which then takes some steps. -/
def request (id : Nat) (user : User Label) (label : Label) (input : Bytes) (count : Nat) : List (Choice Label) :=
  .request id user main ⟨[], some label⟩ input :: steps label id count

/-- Picks the answers out of a trace, each with its request's id. -/
def answers : List (Effect Label Code) → List (Nat × Outcome)
  | [] => []
  | .answer _ id outcome :: later => (id, outcome) :: answers later
  | .write .. :: later | .record .. :: later | .change .. :: later | .send .. :: later => answers later

/-- In this state, the key `[9]` has a value at `card`. -/
def withCard (number : Bytes) : State Label Code := { store := [⟨[9], .card, some number⟩] }

/-- Raises to `card`, and then loops for ever if there is a card. Its result is always the same. -/
def probe (_ : Bytes) : Code :=
  .ask (.raise .card .raised) fun _ => .ask (.get [9]) fun
    | .value value => if value.isSome then .loop else .returns []
    | .done | .entries _ | .outcome _ | .started _ | .refused _ | .mismatch => .loop

/-- Writes its input under the key `[9]`, and says whether that worked. -/
def put (input : Bytes) : Code := .ask (.write [9] (some input) none) .reports

end Trapeze.Shop
