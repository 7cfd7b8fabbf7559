import Trapeze.Store

/-! What a read gives after a write. -/

namespace Trapeze.Store

variable {L V : Type} (order : Order L) {reader writer : L} {key written : Bytes}

theorem read_cons (facet : Facet L V) (older : Store L V) :
    read order reader key (facet :: older) =
      if facet.key = key ∧ order.flows facet.label reader then facet.value else read order reader key older := rfl

/-- Whoever cannot see a write could not see the facets that it drops. -/
theorem read_supersede (apart : ¬(written = key ∧ order.flows writer reader)) :
    ∀ store : Store L V, read order reader key (supersede order writer written store) = read order reader key store
  | [] => rfl
  | facet :: older => by
    have ih := read_supersede apart older
    show read order reader key (if _ then _ else _) = _
    by_cases dropped : facet.key = written ∧ order.flows writer facet.label
    · rw [if_pos dropped, read_cons, if_neg]
      · exact ih
      · exact fun seen => apart ⟨dropped.1.symm.trans seen.1, order.trans dropped.2 seen.2⟩
    · rw [if_neg dropped, read_cons, read_cons]
      exact congrArg _ ih

theorem read_without_value : ∀ store : Store L V, ¬hasValue key store → read order reader key store = none
  | [], _ => rfl
  | facet :: older, empty => by
    change ¬(if facet.key = key ∧ facet.value.isSome then true else hasValue key older) = true at empty
    by_cases holds : facet.key = key ∧ facet.value.isSome
    · exact absurd (if_pos holds) empty
    · rw [if_neg holds] at empty
      rw [read_cons]
      by_cases seen : facet.key = key ∧ order.flows facet.label reader
      · rw [if_pos seen]
        cases h : facet.value with
        | none => rfl
        | some _ => exact absurd ⟨seen.1, congrArg Option.isSome h⟩ holds
      · rw [if_neg seen]
        exact read_without_value older empty

theorem read_write (value : Option V) (store : Store L V) :
    read order reader key (write order writer written value store) =
      if written = key ∧ order.flows writer reader then value else read order reader key store := by
  unfold write
  by_cases stored : value.isSome ∨ hasValue written (supersede order writer written store)
  all_goals by_cases seen : written = key ∧ order.flows writer reader
  · rw [if_pos stored, read_cons, if_pos seen, if_pos seen]
  · rw [if_pos stored, read_cons, if_neg seen, if_neg seen, read_supersede order seen]
  · rw [if_neg stored, if_pos seen, ← seen.1, read_without_value order _ fun h => stored (.inr h)]
    cases value with
    | none => rfl
    | some _ => exact absurd (.inl rfl) stored
  · rw [if_neg stored, if_neg seen, read_supersede order seen]

end Trapeze.Store
