import * as Effect from "effect/Effect"
import { spawn } from "../../services/processes/Spawn.js"
import type { Processes } from "../../services/processes/Spawner.js"
import type { Job } from "./Commands.js"
import { type Numbered, type Placeholders, sizeOf } from "./Placeholders.js"
import type { Settings } from "./RunSettings.js"

interface Limits {
  readonly size: number
  /** Milliseconds after which a batch that is not full starts anyway. */
  readonly wait: number | undefined
  /** Bytes that a command's arguments may take. */
  readonly room: number
  /** The last batch is shared out among this many commands. */
  readonly lastShares: number
  /** `{#}` counts the batches, and is not the number of the first input. */
  readonly countsBatches: boolean
}

const LONGEST_TIMER = 2 ** 31 - 1
/** What every system allows for arguments and environment; the most worth using; and what is left spare. */
const ARGUMENTS = { least: 128 * 1024, most: 2 * 2 ** 20, spare: 8192 }

const argumentRoom: Effect.Effect<number, never, Processes> = Effect.gen(function* () {
  let answer = ""
  const onOutput = (_: unknown, bytes: Uint8Array): undefined => {
    answer += Buffer.from(bytes)
  }
  const asking = spawn({ argv: ["getconf", "ARG_MAX"], grace: 0, onOutput })
  yield* Effect.ignore(Effect.scoped(Effect.flatMap(asking, (child) => child.exit)))
  const environment = sizeOf(Object.entries(process.env).map(([name, value]) => `${name}=${value}`))
  return Math.min(Number(answer) || ARGUMENTS.least, ARGUMENTS.most) - environment - ARGUMENTS.spare
})

/** Joins neighbours that share a key. When the input breaks off, what was read before that still runs. */
async function* batches(
  jobs: AsyncIterator<Job>,
  placeholders: Placeholders,
  { size, wait, room, lastShares, countsBatches }: Limits,
): AsyncGenerator<Job> {
  const pending: Array<Job> = []
  let index = 0
  let used = 0
  let timer: NodeJS.Timeout | undefined
  let due: Promise<undefined> | undefined
  const take = (count = pending.length): Job => {
    const taken = pending.splice(0, count)
    const { key, number: first } = taken[0] as Job
    const call = { inputs: taken.flatMap((job) => job.inputs), number: countsBatches ? index + 1 : first }
    clearTimeout(timer)
    due = undefined
    return { ...call, index: index++, isBatch: true, key, argv: placeholders.argv(call) }
  }
  try {
    for (;;) {
      const coming = jobs.next()
      if (due !== undefined && (await Promise.race([due, coming])) === undefined) yield take()
      const { done, value: job } = await coming
      if (done) break
      const weight = placeholders.weight(job.inputs[0] as Numbered)
      if (pending.length > 0 && (job.key !== pending[0]?.key || used + weight > room)) yield take()
      used = pending.push(job) === 1 ? sizeOf(job.argv) : used + weight
      if (pending.length === size) yield take()
      else if (wait !== undefined) {
        due ??= new Promise((resolve) => {
          timer = setTimeout(() => resolve(undefined), Math.min(wait, LONGEST_TIMER))
        })
      }
    }
  } catch (error) {
    if (pending.length > 0) yield take()
    throw error
  }
  const share = Math.ceil(pending.length / lastShares)
  while (pending.length > 0) yield take(share)
}

/** `jobs` in batches, if the settings ask for that. */
export const of = (
  jobs: AsyncIterator<Job>,
  placeholders: Placeholders,
  { batch, batchWait: wait, maxArgs, concurrency }: Settings,
): Effect.Effect<AsyncIterator<Job>, never, Processes> => {
  const { batchSize: size, scriptGrows } = placeholders
  if (size === undefined) return Effect.succeed(jobs)
  // `-X` makes commands no longer than GNU parallel does, so that every slot gets work.
  const fills = batch === undefined && maxArgs === undefined
  return Effect.map(argumentRoom, (most) => {
    // A script that grows with its inputs takes a little more for the later ones than their weight says.
    const room = Math.min(scriptGrows ? most / 2 : most, fills ? ARGUMENTS.least : Infinity)
    const limits = { size, wait, room, lastShares: fills ? concurrency : 1, countsBatches: batch === undefined }
    return batches(jobs, placeholders, limits)
  })
}
