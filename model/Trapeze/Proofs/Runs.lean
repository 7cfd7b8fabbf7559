import Trapeze.Proofs.Alike
import Trapeze.Proofs.Upward

/-! A run looks like the run of its visible choices alone. -/

namespace Trapeze

variable {L σ : Type} [DecidableEq L]

theorem Observer.hears_source {p : Policy L} (observer : Observer p) {source target : Audience L}
    (reaches : source.Reaches p target) (heard : observer.hears target) : observer.hears source := by
  cases source with
  | user => exact (show target = _ from reaches) ▸ heard
  | label source =>
    cases target with
    | label => exact observer.closed reaches heard
    | user user =>
      have ⟨label, flows, readable⟩ := reaches
      have ⟨lowest, grants⟩ := both_of_and heard
      refine observer.closed flows ?_
      cases either_of_or readable with
      | inl isLowest => exact (of_decide_eq_true isLowest) ▸ lowest
      | inr granted =>
        have ⟨_, below, seen⟩ := exists_of_any_of_all granted grants
        exact observer.closed below seen

namespace System

variable (system : System L σ) (observer : Observer system.policy)

theorem step_hidden {state : State L σ} {choice : Choice L} (sound : state.WellFormed system.policy)
    (hidden : observer.hears (choice.audience system.policy) = false) :
    Every (fun effect => observer.hears effect.audience = false) (system.step state choice) :=
  (system.step_upward sound choice).imp fun effect upward => by
    cases heard : observer.hears effect.audience with
    | false => rfl
    | true => exact (observer.hears_source upward.1 heard).symm.trans hidden

theorem without_hidden_choices : ∀ (schedule : List (Choice L)) {one other : State L σ},
    one.WellFormed system.policy → observer.Alike one other →
    observer.effects (trace system.policy system.step one schedule) =
        observer.effects (trace system.policy system.step other (observer.choices schedule)) ∧
      observer.Alike (after system.policy system.step one schedule)
        (after system.policy system.step other (observer.choices schedule))
  | [], _, _, _, alike => ⟨rfl, alike⟩
  | choice :: later, one, other, sound, alike => by
    have rest {next} := @without_hidden_choices later _ next (system.step_wellFormed sound choice)
    cases heard : observer.hears (choice.audience system.policy) with
    | true =>
      rw [show observer.choices (choice :: later) = choice :: observer.choices later from filter_kept _ heard]
      dsimp only [trace, after, Observer.effects]
      rw [← alike.step system heard, filter_append, filter_append]
      exact (rest (alike.applyAll _)).imp (congrArg _) id
    | false =>
      rw [show observer.choices (choice :: later) = observer.choices later from filter_dropped _ heard]
      have hidden := system.step_hidden observer sound heard
      dsimp only [trace, after, Observer.effects]
      rw [filter_append, filter_none hidden]
      exact rest ((Observer.Alike.of_all_hidden one hidden).trans alike)

end Trapeze.System
