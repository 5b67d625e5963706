import * as Data from "effect/Data"
import type { Field } from "../../services/templates/Template.js"

export const formats = ["lines", "csv", "tsv", "jsonl", "json"] as const
export type Format = (typeof formats)[number]

/** Bytes in one record. */
export const LONGEST_RECORD = 2 ** 20

/** Input that cannot be used. Thrown, it ends the reading; given in place of a record, only that record is lost. */
export class InputError extends Data.TaggedError("InputError")<{ readonly message: string }> {}

export const faultAt = (line: number, what: string): InputError => new InputError({ message: `Line ${line}: ${what}` })

export const tooLong = (line: number, hint: string): InputError =>
  faultAt(line, `the record is over the limit of ${LONGEST_RECORD} bytes. ${hint}`)

/** A JSON record has no such field. */
export class MissingField extends Error {}

export interface InputRecord {
  /** Where it starts, from 1. */
  readonly line: number
  /** The whole record as text. */
  readonly text: string
  /** The whole record as JSON, with numbers as they were written. */
  readonly json: () => string
  /** The text of a JSON field. Throws when there is none. */
  readonly field: (field: Field) => string
  /** Its columns, or its value from each source. Without them, it has one value: its text. */
  readonly values?: ReadonlyArray<string>
  /** A block of the input, which the command reads. */
  readonly stdin?: Uint8Array
}

export const noField = (): never => {
  throw new Error("only JSON has fields.")
}

export const recordOfValues = (line: number, values: ReadonlyArray<string>): InputRecord => ({
  line,
  text: values.join(" "),
  json: () => JSON.stringify(values.length === 1 ? values[0] : values),
  field: noField,
  values,
})

export type Records = AsyncIterable<InputRecord | InputError>

/** What `read` answers, or the fault that it throws as a fault of that line. */
export const attempt = <A>(line: number, read: () => A): A | InputError => {
  try {
    return read()
  } catch (error) {
    return faultAt(line, (error as Error).message)
  }
}

/** A name without the letter case, spacing and Unicode form in which it was typed. */
export const fold = (name: string): string =>
  name
    .normalize("NFKC")
    .replace(/[\u200b\ufeff]/g, "")
    .trim()
    .replace(/\s+/g, " ")
    .toLowerCase()

/** The places in `names` that `name` could mean: exact matches, or failing those, matches once folded. */
export const placesOf = (name: string, names: ReadonlyArray<string>): ReadonlyArray<number> => {
  const where = (test: (other: string) => boolean) => names.flatMap((other, index) => (test(other) ? index : []))
  const exact = where((other) => other.trim() === name)
  const folded = fold(name)
  return exact.length > 0 || folded === "" ? exact : where((other) => fold(other) === folded)
}
