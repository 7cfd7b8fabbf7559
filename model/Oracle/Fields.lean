import Lean.Data.Json.FromToJson.Basic
import Trapeze.Policy

/-! Small readers of JSON, and the bytes of its strings. -/

namespace Oracle

open Lean (Json)

abbrev Parsed := Except String

variable {α : Type}

def bytes (text : String) : Trapeze.Bytes := text.toUTF8.toList.map (·.toNat)

def text (bytes : Trapeze.Bytes) : String := String.fromUTF8! ⟨(bytes.map (·.toUInt8)).toArray⟩

def readBytes (json : Json) : Parsed Trapeze.Bytes := bytes <$> json.getStr?

def listOf (read : Json → Parsed α) (json : Json) : Parsed (List α) := do (← json.getArr?).toList.mapM read

def orNull (read : Json → Parsed α) (json : Json) : Parsed (Option α) :=
  if json.isNull then pure none else some <$> read json

def field (json : Json) (name : String) (read : Json → Parsed α) : Parsed α :=
  (read (json.getObjValD name)).mapError (s!"{name}: {·}")

/-- Reads each entry of a table, which may be missing. -/
def tableOf (read : String → Json → Parsed α) (json : Json) : Parsed (List α) := do
  if json.isNull then pure [] else (← json.getObj?).toList.mapM fun (key, value) => read key value

end Oracle
