import Trapeze.Security
import Trapeze.Proofs.Basic

/-! A property of all activations and waiting records lasts, if each new one has it. -/

namespace Trapeze

variable {L σ : Type} (P : L → Activation L σ → Prop) (Q : L → Record L → Prop)

def Site.All (label : L) (site : Site L σ) : Prop :=
  (∀ id it, site.running id = some it → P label it) ∧ ∀ name, Every (Q label) (site.lanes name).records

def State.All (state : State L σ) : Prop := ∀ label, (state.site label).All P Q label

def Change.Adds (label : L) : Change L σ → Prop
  | .place _ it => P label it
  | .enqueue _ record => Q label record
  | .remove _ | .claim _ | .settle .. | .reply .. => True

def Effect.Adds : Effect L σ → Prop
  | .change label what => what.Adds P Q label
  | .write .. | .record .. | .send .. | .answer .. => True

variable {P Q}

theorem update_all {α β : Type} [DecidableEq α] {table : α → β} {key : α} {value : β} (R : α → β → Prop)
    (new : R key value) (old : ∀ other, R other (table other)) (other : α) :
    R other (update table key value other) := by
  unfold update
  by_cases same : other = key
  · rw [if_pos same, same]; exact new
  · rw [if_neg same]; exact old other

theorem Lane.settle_all {R : Record L → Prop} {lane : Lane L} (all : Every R lane.records) (count attempts : Nat)
    (isSuccess : Bool) : Every R (lane.settle count attempts isSuccess).records := by
  have either {c : Prop} [Decidable c] {yes no : Lane L} :
      Every R yes.records → Every R no.records → Every R (if c then yes else no).records := by
    by_cases h : c
    · rw [if_pos h]; exact fun all _ => all
    · rw [if_neg h]; exact fun _ all => all
  exact either (all.drop count) (either all (either all (all.drop 1)))

theorem Site.All.apply {label : L} {site : Site L σ} (all : site.All P Q label) {change : Change L σ}
    (adds : change.Adds P Q label) : (site.apply change).All P Q label := by
  have running {id new} (h : ∀ it, new = some it → P label it) :=
    update_all (key := id) (fun _ found => ∀ it, found = some it → P label it) h all.1
  have lanes {name} {new : Lane L} (h : Every (Q label) new.records) :=
    update_all (key := name) (fun _ (lane : Lane L) => Every (Q label) lane.records) h all.2
  cases change with
  | place id it => exact ⟨running fun _ same => Option.some.inj same ▸ adds, all.2⟩
  | remove id => exact ⟨running fun _ h => (by cases h), all.2⟩
  | enqueue name record => exact ⟨all.1, lanes (Every.append (ys := [record]) ⟨adds, trivial⟩ (all.2 name))⟩
  | claim name => exact ⟨all.1, lanes (all.2 name)⟩
  | settle name => exact ⟨all.1, lanes (Lane.settle_all (all.2 name) ..)⟩
  | reply => exact all

theorem State.All.empty : ({} : State L σ).All P Q :=
  fun _ => ⟨fun _ _ h => (by cases h), fun _ => trivial⟩

variable [DecidableEq L] (order : Order L)

theorem State.All.applyAll : ∀ {effects : List (Effect L σ)} {state : State L σ},
    state.All P Q → Every (Effect.Adds P Q) effects → (state.applyAll order effects).All P Q
  | [], _, all, _ => all
  | effect :: _, state, all, adds => by
    refine applyAll (state := state.apply order effect) ?_ adds.2
    cases effect with
    | change label => exact update_all (Site.All P Q) ((all label).apply adds.1) all
    | write | record | send | answer => exact all

end Trapeze
