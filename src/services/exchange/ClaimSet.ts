import * as Context from "effect/Context"
import * as Layer from "effect/Layer"
import type { ClaimedJob } from "./ClaimedJob.js"

/**
 * The jobs that this process has claimed and not settled, in no order. Not a Map: a busy Map's outgrown tables keep pointing at finished jobs,
 * which carried them all into V8's old generation.
 */
export class ClaimSet {
  private readonly jobs: Array<ClaimedJob> = []

  get size(): number {
    return this.jobs.length
  }

  /** A copy, so that jobs can be settled while it is walked. */
  all(): ReadonlyArray<ClaimedJob> {
    return [...this.jobs]
  }

  add(job: ClaimedJob): void {
    job.place = this.jobs.push(job) - 1
  }

  /** Marks the job as gone. Answers whether it was held. */
  remove(job: ClaimedJob): boolean {
    if (job.gone) return false
    job.gone = true
    const last = this.jobs.pop() as ClaimedJob
    if (last !== job) {
      last.place = job.place
      this.jobs[job.place] = last
    }
    return true
  }
}

export class ClaimedJobs extends Context.Tag("jobscope/ClaimedJobs")<ClaimedJobs, ClaimSet>() {}

export const layer: Layer.Layer<ClaimedJobs> = Layer.sync(ClaimedJobs, () => new ClaimSet())
