import type { ClaimedJob } from "../../exchange/ClaimedJob.js"

/** Claimed jobs that wait for a slot, oldest first. `Array.shift` copies long lists, hence the cursor. */
export class ClaimBuffer {
  private jobs: Array<ClaimedJob | undefined> = []
  private first = 0
  size = 0

  push(job: ClaimedJob): void {
    this.jobs.push(job)
    this.size++
  }

  peek(): ClaimedJob | undefined {
    while (this.size > 0 && this.jobs[this.first]?.dropped) this.jobs[this.first++] = undefined
    if (this.size === 0 || this.first * 2 > this.jobs.length + 64) {
      this.jobs = this.size === 0 ? [] : this.jobs.slice(this.first)
      this.first = 0
    }
    return this.jobs[this.first]
  }

  shift(): ClaimedJob | undefined {
    const job = this.peek()
    if (job === undefined) return undefined
    this.jobs[this.first++] = undefined
    this.size--
    return job
  }

  /** Those of the oldest jobs, `most` at most. */
  ids(most: number): Array<string> {
    return this.jobs.slice(this.first, this.first + most).flatMap((job) => (job && !job.dropped ? job.claim.id : []))
  }

  /** Takes out a job that is in the buffer, wherever it stands. */
  drop(job: ClaimedJob): void {
    job.dropped = true
    this.size--
    this.peek()
  }
}
