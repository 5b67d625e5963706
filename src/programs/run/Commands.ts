import { createHash } from "node:crypto"
import { faultAt, InputError, MissingField, type Records } from "../../layers/input/Record.js"
import { NAME_BYTES } from "../../services/values/Limits.js"
import { exceeds, isStorable, messageOf } from "../../services/values/Text.js"
import type { Numbered, Placeholders } from "./Placeholders.js"

/** One command to run. */
export interface Job {
  /** Its place among the jobs of this run, from 0. */
  readonly index: number
  /** One, or with `--batch`, several. */
  readonly inputs: ReadonlyArray<Numbered & { readonly identity: ReadonlyArray<string> }>
  readonly argv: ReadonlyArray<string>
  readonly key: string | undefined
}

export interface Options {
  readonly placeholders: Placeholders
  /** What to do with a record whose value leaves a segment of a path empty. By default it is refused. */
  readonly empty?: "keep" | "skip" | undefined
  /** Says whether an earlier run has done this work. Asked once for each input. */
  readonly isDone: (identity: ReadonlyArray<string>) => boolean
  /** Told of each record that cannot be run. */
  readonly refuse: (error: InputError) => Promise<void>
}

/** A job for each record that still needs one. Throws `InputError`. */
export async function* singles(records: Records, options: Options): AsyncGenerator<Job> {
  const { placeholders, empty, isDone, refuse } = options
  let number = 0
  let index = 0
  let proven = false
  const jobOf = (input: Numbered): Job | undefined => {
    const blank = empty === "keep" ? undefined : placeholders.emptySegment(input)
    if (blank !== undefined) {
      if (empty === "skip") return undefined
      throw new Error(
        `{${blank.name}} leaves a segment of a path empty, so the path would name something else. To run it anyway, give --empty keep.`,
      )
    }
    const argv = placeholders.argv([input])
    if (!argv.every(isStorable))
      throw new Error("it holds NUL or half a surrogate pair, which no command can be given.")
    const key = placeholders.key(input)
    const fits = key === undefined || (isStorable(key) && !exceeds(key, NAME_BYTES))
    const inputs = [{ ...input, identity: placeholders.identity(input) }]
    return { index, inputs, argv, key: fits ? key : createHash("sha256").update(key).digest("base64") }
  }
  for await (const record of records) {
    number++
    let job: Job | undefined
    try {
      if (record instanceof InputError) throw record
      job = jobOf({ record, number })
    } catch (error) {
      const fault = record instanceof InputError ? record : faultAt(record.line, messageOf(error))
      // JSON has no header. A field that the first record lacks is taken for a misspelling.
      if (error instanceof MissingField && !proven) throw fault
      await refuse(fault)
      continue
    }
    proven = true
    if (job === undefined || job.inputs.every(({ identity }) => isDone(identity))) continue
    index++
    yield job
  }
}
