import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { JobNotFound, type StoreError } from "../Errors.js"
import { type Engine, part } from "../engine/Engine.js"
import { versionOf, Watches } from "../engine/Watches.js"
import { isFinished } from "../store/Records.js"
import { JobReader } from "../store/Store.js"
import { fromRecord, type JobInfo } from "./JobInfo.js"

/** @internal The job as it stands or, given the version last `seen`, once it has changed. A finished job has no version. */
export const next = (
  id: string,
  seen: string | undefined,
): Effect.Effect<readonly [job: JobInfo, version: Option.Option<string>], JobNotFound | StoreError, Engine> =>
  Effect.gen(function* () {
    const record =
      seen === undefined
        ? (yield* (yield* part(JobReader)).get([id]))[0]
        : yield* (yield* part(Watches)).changed(id, seen)
    if (record === undefined) return yield* new JobNotFound({ id })
    const job = fromRecord(record)
    return [job, isFinished(job.state) ? Option.none() : Option.some(versionOf(record))]
  })
