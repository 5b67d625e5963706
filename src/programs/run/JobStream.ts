import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Job } from "./Commands.js"

/** A step of a stream costs about as much as starting a command, so jobs that are ready together share one. */
const CHUNK = { jobs: 64, bytes: 64 * 1024 }
const INPUT_BYTES = 200

/** Roughly the memory that a job holds. */
export const bytesOf = ({ inputs }: Job): number =>
  // An input's text is held a second time in the arguments.
  inputs.reduce((sum, { record }) => sum + INPUT_BYTES + 2 * record.text.length + (record.stdin?.length ?? 0), 0)

/**
 * The jobs that `next` gives, until it gives none. `Stream.fromAsyncIterable` would not do: to be interrupted, it
 * waits for a read that may never end.
 */
export const from = (next: () => Promise<Job | undefined>): Stream.Stream<Job> => {
  let coming: Promise<Job | undefined> | undefined
  const readChunk = async (): Promise<Array<Job>> => {
    const jobs: Array<Job> = []
    let idle: Promise<undefined> | undefined
    for (let bytes = 0; jobs.length < CHUNK.jobs && bytes < CHUNK.bytes; ) {
      coming ??= next()
      const job = await (idle === undefined ? coming : Promise.race([coming, idle]))
      if (job === undefined) break
      coming = undefined
      jobs.push(job)
      bytes += bytesOf(job)
      idle ??= new Promise((resolve) => setImmediate(resolve, undefined))
    }
    return jobs
  }
  return Stream.repeatEffectChunkOption(
    Effect.flatMap(Effect.promise(readChunk), (jobs) =>
      jobs.length === 0 ? Effect.fail(Option.none()) : Effect.succeed(Chunk.unsafeFromArray(jobs)),
    ),
  )
}
