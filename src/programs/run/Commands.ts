import { createHash } from "node:crypto"
import { faultAt, InputError, MissingField, type Records } from "../../layers/input/Record.js"
import { NAME_BYTES } from "../../services/values/Limits.js"
import { exceeds, isStorable, messageOf } from "../../services/values/Text.js"
import { type Numbered, type Placeholders, sizeOf } from "./Placeholders.js"

/** One command to run. */
export interface Job {
  /** One, or with `--batch`, several. */
  readonly inputs: ReadonlyArray<Numbered & { readonly identity: ReadonlyArray<string> }>
  readonly argv: ReadonlyArray<string>
  readonly key: string | undefined
}

export interface Options {
  readonly placeholders: Placeholders
  /** Says whether an earlier run has done this work. Asked once for each input. */
  readonly isDone: (identity: ReadonlyArray<string>) => boolean
  /** Told of each record that cannot be run. */
  readonly refuse: (error: InputError) => Promise<void>
}

/** A job for each record that still needs one. Throws `InputError`. */
export async function* singles(records: Records, { placeholders, isDone, refuse }: Options): AsyncGenerator<Job> {
  let number = 0
  let proven = false
  const jobOf = (input: Numbered): Job => {
    const argv = placeholders.argv([input])
    if (!argv.every(isStorable))
      throw new Error("it holds NUL or half a surrogate pair, which no command can be given.")
    const key = placeholders.key(input)
    const fits = key === undefined || (isStorable(key) && !exceeds(key, NAME_BYTES))
    const inputs = [{ ...input, identity: placeholders.identity(input) }]
    return { inputs, argv, key: fits ? key : createHash("sha256").update(key).digest("base64") }
  }
  for await (const record of records) {
    number++
    let job: Job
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
    if (!job.inputs.every(({ identity }) => isDone(identity))) yield job
  }
}

export interface Batching {
  readonly size: number
  /** Milliseconds after which a batch that is not full starts anyway. */
  readonly wait: number | undefined
  /** Bytes that a command's arguments may take. */
  readonly room: number
}

const LONGEST_TIMER = 2 ** 31 - 1

/** Joins neighbours that share a key. When the input breaks off, what was read before that still runs. */
export async function* batches(
  jobs: AsyncGenerator<Job>,
  placeholders: Placeholders,
  { size, wait, room }: Batching,
): AsyncGenerator<Job> {
  let held: Array<Job> = []
  let used = 0
  let timer: NodeJS.Timeout | undefined
  let due: Promise<undefined> | undefined
  const take = (): Job => {
    const [inputs, key] = [held.flatMap((job) => job.inputs), held[0]?.key]
    clearTimeout(timer)
    ;[held, due] = [[], undefined]
    return { inputs, key, argv: placeholders.argv(inputs) }
  }
  try {
    for (;;) {
      const coming = jobs.next()
      if (due !== undefined && (await Promise.race([due, coming])) === undefined) yield take()
      const { done, value: job } = await coming
      if (done) break
      const weight = placeholders.weight(job.inputs[0] as Numbered)
      if (held.length > 0 && (job.key !== held[0]?.key || used + weight > room)) yield take()
      used = held.push(job) === 1 ? sizeOf(job.argv) : used + weight
      if (held.length === size) yield take()
      else if (wait !== undefined) {
        due ??= new Promise((resolve) => {
          timer = setTimeout(() => resolve(undefined), Math.min(wait, LONGEST_TIMER))
        })
      }
    }
  } catch (error) {
    if (held.length > 0) yield take()
    throw error
  }
  if (held.length > 0) yield take()
}
