import type { NewJob } from "../../../services/store/Store.js"
import type { Calls, WriteTerms } from "../server/Calls.js"
import * as Deadline from "../server/Deadline.js"
import { isUndone } from "../server/Failures.js"
import { addRequest, mayFailLate, mindsKey, type Verdicts } from "../wire/NewJobs.js"
import { deadlineFor, textIn } from "./Deferred.js"
import type { Shortcut } from "./Shortcut.js"

/** A shared commit stops growing at this size. */
export const BATCH_JOBS = 5000
export const BATCH_TEXT = 4 * 2 ** 20
/** How long the line waits for a lock that a caller's open transaction may hold. */
const LINE_PATIENCE = 100

export interface Call {
  readonly jobs: ReadonlyArray<NewJob>
  readonly resolve: (verdicts: Verdicts) => void
  readonly reject: (error: unknown) => void
}

interface Entry extends Call {
  readonly since: number
  withdrawn: boolean
}

interface Sending {
  readonly patience?: number | undefined
  /** It has not stepped aside, so no other add is on the shortcut. */
  readonly inLine?: boolean
}

const mayWait = (job: NewJob): boolean => job.unique !== null || mindsKey(job)

/** The keys and `unique` values on which the order of adds counts. */
const claimsOf = ({ jobs }: Call): Array<string> =>
  jobs.flatMap(({ type, key, unique }) => [
    ...(key === null ? [] : [`${type}\0key ${key}`]),
    ...(unique === null ? [] : [`${type}\0unique ${unique}`]),
  ])

/**
 * Sends adds in the order they came, one statement at a time; those that arrive meanwhile share the next commit. An
 * add that has to wait for another transaction steps aside, and only later adds of its key or value queue behind it.
 */
export class Adder {
  private readonly line = new Set<Entry>()
  private readonly aside = new Map<string, Promise<void>>()
  private draining: Promise<void> | undefined

  constructor(
    private readonly calls: Calls,
    private readonly shortcut: Shortcut,
  ) {}

  /** Answers how to withdraw the call, which works until it has been sent. */
  add(call: Call): () => void {
    const entry: Entry = { ...call, since: performance.now(), withdrawn: false }
    this.line.add(entry)
    this.draining ??= this.drain()
    return () => {
      entry.withdrawn = true
      this.line.delete(entry)
    }
  }

  async idle(): Promise<void> {
    await this.draining
  }

  private async drain(): Promise<void> {
    do {
      const batch = this.nextBatch()
      const patience = batch.some(({ jobs }) => jobs.some(mayWait)) ? LINE_PATIENCE : undefined
      try {
        await this.send(batch, { patience, inLine: true })
      } catch (error) {
        // One call must not sink the others, so each gets a transaction of its own.
        if (isUndone(error)) for (const entry of batch) this.stepAside(entry)
        else for (const entry of [...batch, ...this.takeOverdue()]) entry.reject(error)
      }
    } while (this.line.size > 0)
    this.draining = undefined
  }

  private takeOverdue(): Array<Entry> {
    const overdue = [...this.line].filter(({ since }) => performance.now() - since > Deadline.CONNECT)
    for (const entry of overdue) this.line.delete(entry)
    return overdue
  }

  private nextBatch(): Array<Entry> {
    const batch = []
    let jobs = 0
    let text = 0
    for (const entry of this.line) {
      const alone = mayFailLate(entry.jobs)
      if (jobs > 0 && (alone || jobs + entry.jobs.length > BATCH_JOBS || text > BATCH_TEXT)) break
      this.line.delete(entry)
      if (this.aside.size > 0 && claimsOf(entry).some((claim) => this.aside.has(claim))) {
        this.stepAside(entry)
        continue
      }
      batch.push(entry)
      if (alone) break
      jobs += entry.jobs.length
      for (const job of entry.jobs) text += textIn(job)
    }
    return batch
  }

  private stepAside(entry: Entry): void {
    const claims = claimsOf(entry)
    const done = Promise.all(new Set(claims.map((claim) => this.aside.get(claim))))
      .then(() => {
        if (performance.now() - entry.since > deadlineFor(entry.jobs) * 0.9) {
          throw new Error("an earlier add of the same key or unique value is waiting for another transaction")
        }
        return this.send(entry.withdrawn ? [] : [entry])
      })
      .catch(entry.reject)
      .finally(() => {
        for (const claim of claims) if (this.aside.get(claim) === done) this.aside.delete(claim)
      })
    for (const claim of claims) this.aside.set(claim, done)
  }

  private async send(batch: ReadonlyArray<Entry>, { patience, inLine = false }: Sending = {}): Promise<void> {
    const [first] = batch
    if (first === undefined) return
    const jobs = batch.length === 1 ? first.jobs : batch.flatMap((entry) => entry.jobs)
    const carried = inLine ? this.shortcut.add(jobs) : null
    const ids = (carried && (await carried)) ?? (await this.write(jobs, mayFailLate(first.jobs), patience))
    let from = 0
    for (const entry of batch) {
      entry.resolve(ids.slice(from, from + entry.jobs.length))
      from += entry.jobs.length
    }
  }

  private async write(jobs: ReadonlyArray<NewJob>, allOrNone: boolean, patience?: number): Promise<Verdicts> {
    const terms: WriteTerms = {
      deadline: deadlineFor(jobs),
      patience,
      telling: jobs.every(mayWait) ? undefined : "work",
    }
    return (await this.calls.write<{ ids: Verdicts }>("add", addRequest(jobs, allOrNone, false), terms)).ids
  }
}
