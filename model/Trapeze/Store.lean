import Trapeze.Policy

/-! The faceted store, as `monitor/src/store/` keeps it. -/

namespace Trapeze

/-- One write. A delete has no value. -/
structure Facet (L V : Type) where
  key : Bytes
  label : L
  value : Option V

/-- The newest facet comes first. -/
abbrev Store (L V : Type) := List (Facet L V)

/-- Compares keys in byte order. -/
def isAtMost : Bytes → Bytes → Bool
  | [], _ => true
  | _ :: _, [] => false
  | a :: as, b :: bs => if a = b then isAtMost as bs else decide (a < b)

def isPrefix : Bytes → Bytes → Bool
  | [], _ => true
  | _ :: _, [] => false
  | a :: as, b :: bs => decide (a = b) && isPrefix as bs

/-- The keys that begin with `start`, and come after `after`. -/
structure Range where
  start : Bytes
  after : Option Bytes

def Range.contains (range : Range) (key : Bytes) : Bool :=
  isPrefix range.start key && range.after.all fun last => !isAtMost key last

namespace Store

variable {L V : Type} (order : Order L)

/-- Gives the value of the newest facet that the reader may see. -/
def read (reader : L) (key : Bytes) : Store L V → Option V
  | [] => none
  | facet :: older =>
    if facet.key = key ∧ order.flows facet.label reader then facet.value else read reader key older

/-- Drops the key's facets at or above the writer's label. -/
def supersede (writer : L) (key : Bytes) : Store L V → Store L V
  | [] => []
  | facet :: older =>
    if facet.key = key ∧ order.flows writer facet.label then supersede writer key older
    else facet :: supersede writer key older

/-- Says whether the key has a value at any label, hidden ones included. -/
def hasValue (key : Bytes) : Store L V → Bool
  | [] => false
  | facet :: older => if facet.key = key ∧ facet.value.isSome then true else hasValue key older

/-- Puts a value, or deletes the key. A delete is stored only if some label has a value for it to hide, so
the rows that a write leaves do depend on hidden data. -/
def write (writer : L) (key : Bytes) (value : Option V) (store : Store L V) : Store L V :=
  if value.isSome ∨ hasValue key (supersede order writer key store)
  then ⟨key, writer, value⟩ :: supersede order writer key store
  else supersede order writer key store

/-- Finds the least key that passes a test. -/
def least (test : Bytes → Bool) : Store L V → Option Bytes
  | [] => none
  | facet :: older =>
    match least test older with
    | none => if test facet.key then some facet.key else none
    | some best => if isAtMost facet.key best ∧ test facet.key then some facet.key else some best

/-- Gives the first key in the range that has a value for the reader. -/
def first (reader : L) (range : Range) (store : Store L V) : Option Bytes :=
  least (fun key => range.contains key && (read order reader key store).isSome) store

/-- Gives one page of a listing, of at most so many entries. -/
def list (reader : L) (store : Store L V) : Nat → Range → List (Bytes × Option V)
  | 0, _ => []
  | limit + 1, range =>
    match first order reader range store with
    | none => []
    | some key => (key, read order reader key store) :: list reader store limit ⟨range.start, some key⟩

end Trapeze.Store
