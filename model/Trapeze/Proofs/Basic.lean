/-! Facts about lists and Booleans. Lean's own versions rest on `propext`, which these proofs do without. -/

namespace Trapeze

variable {α β : Type} {P Q : α → Prop}

theorem both_of_and : ∀ {a b : Bool}, (a && b) = true → a = true ∧ b = true
  | true, _, h => ⟨rfl, h⟩
  | false, _, h => Bool.noConfusion h

theorem either_of_or : ∀ {a b : Bool}, (a || b) = true → a = true ∨ b = true
  | true, _, _ => .inl rfl
  | false, _, h => .inr h

def Every (P : α → Prop) : List α → Prop
  | [] => True
  | x :: xs => P x ∧ Every P xs

namespace Every

theorem of_mem {x : α} {xs : List α} (member : x ∈ xs) : Every P xs → P x := by
  induction member with
  | head => exact And.left
  | tail _ _ ih => exact fun all => ih all.2

theorem imp (weaken : ∀ x, P x → Q x) : ∀ {xs : List α}, Every P xs → Every Q xs
  | [], _ => trivial
  | x :: _, all => ⟨weaken x all.1, imp weaken all.2⟩

theorem append {ys : List α} (later : Every P ys) : ∀ {xs : List α}, Every P xs → Every P (xs ++ ys)
  | [], _ => later
  | _ :: _, all => ⟨all.1, append later all.2⟩

theorem map {f : β → α} (each : ∀ y, P (f y)) : ∀ ys : List β, Every P (ys.map f)
  | [] => trivial
  | y :: ys => ⟨each y, map each ys⟩

theorem drop : ∀ (count : Nat) {xs : List α}, Every P xs → Every P (xs.drop count)
  | 0, _, all => all
  | _ + 1, [], _ => trivial
  | count + 1, _ :: _, all => drop count all.2

theorem ite {c : Prop} [Decidable c] {xs ys : List α} (yes : c → Every P xs) (no : ¬c → Every P ys) :
    Every P (if c then xs else ys) := by
  by_cases h : c
  · rw [if_pos h]; exact yes h
  · rw [if_neg h]; exact no h

end Every

variable {test : α → Bool}

theorem filter_kept {x : α} (xs : List α) (h : test x = true) : (x :: xs).filter test = x :: xs.filter test := by
  show (match test x with | true => x :: xs.filter test | false => xs.filter test) = _
  rw [h]

theorem filter_dropped {x : α} (xs : List α) (h : test x = false) : (x :: xs).filter test = xs.filter test := by
  show (match test x with | true => x :: xs.filter test | false => xs.filter test) = _
  rw [h]

theorem filter_append (ys : List α) : ∀ xs : List α, (xs ++ ys).filter test = xs.filter test ++ ys.filter test
  | [] => rfl
  | x :: xs => by
    show (x :: (xs ++ ys)).filter test = _
    cases h : test x with
    | true => rw [filter_kept _ h, filter_kept _ h, filter_append ys xs]; rfl
    | false => rw [filter_dropped _ h, filter_dropped _ h, filter_append ys xs]

theorem filter_none : ∀ {xs : List α}, Every (test · = false) xs → xs.filter test = []
  | [], _ => rfl
  | _ :: xs, all => (filter_dropped xs all.1).trans (filter_none all.2)

theorem filter_twice : ∀ xs : List α, (xs.filter test).filter test = xs.filter test
  | [] => rfl
  | x :: xs => by
    cases h : test x with
    | true => rw [filter_kept _ h, filter_kept _ h, filter_twice xs]
    | false => rw [filter_dropped _ h, filter_twice xs]

theorem mem_filter {x : α} {xs : List α} (member : x ∈ xs) (passes : test x = true) : x ∈ xs.filter test := by
  induction member with
  | head rest => rw [filter_kept _ passes]; exact .head _
  | tail y _ ih =>
    cases h : test y with
    | true => rw [filter_kept _ h]; exact .tail _ ih
    | false => rw [filter_dropped _ h]; exact ih

theorem mem_of_mem_filter {x : α} : ∀ {xs : List α}, x ∈ xs.filter test → x ∈ xs
  | [], member => member
  | y :: xs, member => by
    cases h : test y with
    | false => rw [filter_dropped _ h] at member; exact .tail _ (mem_of_mem_filter member)
    | true =>
      rw [filter_kept _ h] at member
      cases member with
      | head => exact .head _
      | tail _ later => exact .tail _ (mem_of_mem_filter later)

theorem exists_of_any_of_all {other : α → Bool} :
    ∀ {xs : List α}, xs.any test = true → xs.all other = true → ∃ x, test x = true ∧ other x = true
  | [], one, _ => Bool.noConfusion one
  | x :: _, one, each =>
    (either_of_or one).elim (fun here => ⟨x, here, (both_of_and each).1⟩)
      fun later => exists_of_any_of_all later (both_of_and each).2

end Trapeze
