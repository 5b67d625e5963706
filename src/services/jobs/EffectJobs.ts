// `Jobs` as the Effect API exports it. Its streams are here because they are slow to load, and the Promise API, which
// shares Jobs.ts, has no use for them.
import * as Stream from "effect/Stream"
import type { JobNotFound, StoreError } from "../Errors.js"
import type { Engine } from "../engine/Engine.js"
import type { JobInfo } from "./JobInfo.js"
import { next } from "./Watch.js"

export * from "./Jobs.js"

/** The job as it stands, then on each change, ending with its end. A slow reader skips to the latest. */
export const watch = (id: string): Stream.Stream<JobInfo, JobNotFound | StoreError, Engine> =>
  Stream.paginateEffect(undefined as string | undefined, (seen) => next(id, seen))
