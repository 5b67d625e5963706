import { createHash } from "node:crypto"
import { faultAt, InputError, MissingField, type Records } from "../../layers/input/Record.js"
import { NAME_BYTES } from "../../services/values/Limits.js"
import { exceeds, isStorable, messageOf } from "../../services/values/Text.js"
import type { Call, Numbered, Placeholders } from "./Placeholders.js"

/** One command to run. */
export interface Job extends Call {
  /** Its place among the jobs of this run, from 0. */
  readonly index: number
  readonly inputs: ReadonlyArray<Numbered & { readonly identity: ReadonlyArray<string> }>
  readonly isBatch: boolean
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

/** JSON has no header. A field that this many records at the start all lack is taken for a misspelling. */
const MOST_LACKING = 1000

/** `undefined` for an input to leave out. Throws for one that cannot be run. */
const jobOf = (input: Numbered, index: number, { placeholders, empty }: Options): Job | undefined => {
  const blank = empty === "keep" ? undefined : placeholders.emptySegment(input)
  if (blank !== undefined) {
    if (empty === "skip") return undefined
    throw new Error(
      `{${blank.name}} leaves a segment of a path empty, so the path would name something else. To run it anyway, give --empty keep.`,
    )
  }
  const { record, number } = input
  const inputs = [{ record, number, identity: placeholders.identity(input) }]
  const argv = placeholders.argv({ inputs, number })
  if (!argv.every(isStorable)) throw new Error("it holds NUL or half a surrogate pair, which no command can be given.")
  const text = placeholders.key(input)
  const fits = text === undefined || (isStorable(text) && !exceeds(text, NAME_BYTES))
  const key = fits ? text : createHash("sha256").update(text).digest("base64")
  return { index, number, inputs, isBatch: false, argv, key }
}

/** A job for each record that still needs one. Throws `InputError`. */
export async function* singles(records: Records, options: Options): AsyncGenerator<Job> {
  const { isDone, refuse } = options
  let number = 0
  let index = 0
  /** Until a record has all the fields. Only the first of these is reported at once, so a misspelling costs one line. */
  let lacking: Array<InputError> | undefined = []
  const misspelt = (count: number): InputError =>
    new InputError({
      message: `None of the first ${count} records has the fields that the command uses, so nothing is run.`,
    })
  for await (const record of records) {
    number++
    let job: Job | undefined
    try {
      if (record instanceof InputError) throw record
      job = jobOf({ record, number }, index, options)
    } catch (error) {
      const fault = record instanceof InputError ? record : faultAt(record.line, messageOf(error))
      const count = error instanceof MissingField ? (lacking?.push(fault) ?? 0) : 0
      if (count === MOST_LACKING) throw misspelt(count)
      if (count <= 1) await refuse(fault)
      continue
    }
    for (const fault of lacking?.slice(1) ?? []) await refuse(fault)
    lacking = undefined
    if (job === undefined || job.inputs.every(({ identity }) => isDone(identity))) continue
    index++
    yield job
  }
  if (lacking !== undefined && lacking.length > 1) throw misspelt(lacking.length)
}
