import Trapeze.Proofs.Basic
import Trapeze.Proofs.Store

/-! A listing depends only on what its reader gets for each key, and not on which rows there are. -/

namespace Trapeze

theorem isAtMost_cons (a b : Nat) (as bs : Bytes) :
    isAtMost (a :: as) (b :: bs) = if a = b then isAtMost as bs else decide (a < b) := rfl

theorem isAtMost_cases {a b : Nat} {as bs : Bytes} (h : isAtMost (a :: as) (b :: bs)) :
    a < b ∨ a = b ∧ isAtMost as bs := by
  rw [isAtMost_cons] at h
  by_cases same : a = b
  · rw [if_pos same] at h; exact .inr ⟨same, h⟩
  · rw [if_neg same] at h; exact .inl (of_decide_eq_true h)

theorem isAtMost_of_lt {a b : Nat} {as bs : Bytes} (h : a < b) : isAtMost (a :: as) (b :: bs) :=
  (if_neg (Nat.ne_of_lt h)).trans (decide_eq_true h)

theorem isAtMost_of_tail {a : Nat} {as bs : Bytes} (h : isAtMost as bs) : isAtMost (a :: as) (a :: bs) :=
  (if_pos rfl).trans h

theorem isAtMost_total : ∀ one other : Bytes, isAtMost one other ∨ isAtMost other one
  | [], _ => .inl rfl
  | _ :: _, [] => .inr rfl
  | a :: as, b :: bs => by
    cases Nat.lt_or_ge a b with
    | inl less => exact .inl (isAtMost_of_lt less)
    | inr atLeast =>
      cases Nat.eq_or_lt_of_le atLeast with
      | inl same => cases same; exact (isAtMost_total as bs).imp isAtMost_of_tail isAtMost_of_tail
      | inr more => exact .inr (isAtMost_of_lt more)

theorem isAtMost_refl (key : Bytes) : isAtMost key key := (isAtMost_total key key).elim id id

theorem isAtMost_trans : ∀ {low mid high : Bytes}, isAtMost low mid → isAtMost mid high → isAtMost low high
  | [], _, _, _, _ => rfl
  | _ :: _, [], _, h, _ => Bool.noConfusion h
  | _ :: _, _ :: _, [], _, h => Bool.noConfusion h
  | _ :: _, _ :: _, _ :: _, first, second => by
    obtain less | ⟨rfl, tail⟩ := isAtMost_cases first <;> obtain next | ⟨rfl, rest⟩ := isAtMost_cases second
    · exact isAtMost_of_lt (Nat.lt_trans less next)
    · exact isAtMost_of_lt less
    · exact isAtMost_of_lt next
    · exact isAtMost_of_tail (isAtMost_trans tail rest)

theorem isAtMost_antisymm : ∀ {one other : Bytes}, isAtMost one other → isAtMost other one → one = other
  | [], [], _, _ => rfl
  | [], _ :: _, _, h => Bool.noConfusion h
  | _ :: _, [], h, _ => Bool.noConfusion h
  | _ :: _, _ :: _, first, second => by
    obtain less | ⟨same, tail⟩ := isAtMost_cases first <;> obtain more | ⟨back, rest⟩ := isAtMost_cases second
    · exact absurd (Nat.lt_trans less more) (Nat.lt_irrefl _)
    · exact absurd back.symm (Nat.ne_of_lt less)
    · exact absurd same.symm (Nat.ne_of_lt more)
    · rw [same, isAtMost_antisymm tail rest]

/-- Says that `found` is the least key of a set, or that it is `none` and the set is empty. -/
def IsLeast (set : Bytes → Prop) : (found : Option Bytes) → Prop
  | none => ∀ key, ¬set key
  | some best => set best ∧ ∀ key, set key → isAtMost best key

theorem IsLeast.unique {set : Bytes → Prop} :
    ∀ {one other : Option Bytes}, IsLeast set one → IsLeast set other → one = other
  | none, none, _, _ => rfl
  | none, some key, empty, least => absurd least.1 (empty key)
  | some key, none, least, empty => absurd least.1 (empty key)
  | some _, some _, one, other => congrArg some (isAtMost_antisymm (one.2 _ other.1) (other.2 _ one.1))

theorem IsLeast.congr {set same : Bytes → Prop} (to : ∀ key, set key → same key) (back : ∀ key, same key → set key) :
    ∀ {found : Option Bytes}, IsLeast set found → IsLeast same found
  | none, empty => fun key member => empty key (back key member)
  | some _, least => ⟨to _ least.1, fun key member => least.2 key (back key member)⟩

namespace Store

variable {L V : Type} (order : Order L) {reader : L}

def HasRow (key : Bytes) : Store L V → Prop
  | [] => False
  | facet :: older => facet.key = key ∨ HasRow key older

theorem hasRow_of_read {key : Bytes} : ∀ store : Store L V, (read order reader key store).isSome → HasRow key store
  | [], found => Bool.noConfusion found
  | facet :: older, found => by
    rw [read_cons] at found
    by_cases seen : facet.key = key ∧ order.flows facet.label reader
    · exact .inl seen.1
    · rw [if_neg seen] at found; exact .inr (hasRow_of_read older found)

theorem least_isLeast (test : Bytes → Bool) :
    ∀ store : Store L V, IsLeast (fun key => test key ∧ HasRow key store) (least test store)
  | [] => fun _ member => member.2
  | facet :: older => by
    have ih := least_isLeast test older
    show IsLeast _ (match least test older with | none => _ | some best => _)
    generalize least test older = found at ih
    cases found with
    | none =>
      show IsLeast _ (if _ then _ else _)
      by_cases passes : test facet.key
      · rw [if_pos passes]
        refine ⟨⟨passes, .inl rfl⟩, fun key ⟨ok, row⟩ => ?_⟩
        exact row.elim (fun here => here ▸ isAtMost_refl _) fun row => absurd ⟨ok, row⟩ (ih key)
      · rw [if_neg passes]
        exact fun key ⟨ok, row⟩ => row.elim (fun here => passes (here ▸ ok)) fun row => ih key ⟨ok, row⟩
    | some best =>
      show IsLeast _ (if _ then _ else _)
      by_cases better : isAtMost facet.key best ∧ test facet.key
      · rw [if_pos better]
        refine ⟨⟨better.2, .inl rfl⟩, fun key ⟨ok, row⟩ => ?_⟩
        exact row.elim (fun here => here ▸ isAtMost_refl _) fun row => isAtMost_trans better.1 (ih.2 key ⟨ok, row⟩)
      · rw [if_neg better]
        refine ⟨⟨ih.1.1, .inr ih.1.2⟩, fun key ⟨ok, row⟩ => ?_⟩
        obtain rfl | row := row
        · exact (isAtMost_total _ _).elim id fun less => absurd ⟨less, ok⟩ better
        · exact ih.2 key ⟨ok, row⟩

theorem first_isLeast (range : Range) (store : Store L V) :
    IsLeast (fun key => range.contains key && (read order reader key store).isSome) (first order reader range store) :=
  (least_isLeast _ store).congr (fun _ member => member.1)
    fun _ passes => ⟨passes, hasRow_of_read order store (both_of_and passes).2⟩

variable {one other : Store L V} (same : ∀ key, read order reader key one = read order reader key other)
include same

theorem first_congr (range : Range) : first order reader range one = first order reader range other :=
  IsLeast.unique
    ((first_isLeast order range one).congr (fun key h => same key ▸ h) fun key h => (same key).symm ▸ h)
    (first_isLeast order range other)

theorem list_congr : ∀ (limit : Nat) (range : Range),
    list order reader one limit range = list order reader other limit range
  | 0, _ => rfl
  | limit + 1, range => by
    show (match first order reader range one with | none => [] | some key => _) =
      (match first order reader range other with | none => [] | some key => _)
    rw [first_congr order same]
    cases first order reader range other with
    | none => rfl
    | some key =>
      show (key, read order reader key one) :: list order reader one limit _ = _
      rw [same key, list_congr limit]

end Trapeze.Store
