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
  { size, wait, room }: Limits,
): AsyncGenerator<Job> {
  let pending: Array<Job> = []
  let index = 0
  let used = 0
  let timer: NodeJS.Timeout | undefined
  let due: Promise<undefined> | undefined
  const take = (): Job => {
    const [inputs, key] = [pending.flatMap((job) => job.inputs), pending[0]?.key]
    clearTimeout(timer)
    ;[pending, due] = [[], undefined]
    return { index: index++, inputs, key, argv: placeholders.argv(inputs) }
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
  if (pending.length > 0) yield take()
}

/** `jobs` in batches, if the settings ask for that. */
export const of = (
  jobs: AsyncIterator<Job>,
  placeholders: Placeholders,
  { batch, batchWait: wait }: Settings,
): Effect.Effect<AsyncIterator<Job>, never, Processes> => {
  if (batch === undefined) return Effect.succeed(jobs)
  const { mostInputs } = placeholders
  const size = Math.min(batch, mostInputs ?? batch)
  // A script that grows with its inputs takes a little more for the later ones than their weight says.
  return Effect.map(argumentRoom, (room) =>
    batches(jobs, placeholders, { size, wait, room: mostInputs ? room / 2 : room }),
  )
}
