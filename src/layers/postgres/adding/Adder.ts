import type { NewJob } from "../../../services/store/Store.js"
import type { Calls, WriteOptions } from "../server/Calls.js"
import * as Deadline from "../server/Deadline.js"
import { isUndone } from "../server/Failures.js"
import { type AddResults, addRequest, dependsOnKey, mayFailLate } from "../wire/NewJobs.js"
import type { ClaimOnAdd } from "./ClaimOnAdd.js"
import { deadlineFor, textIn } from "./Deferred.js"

/** A shared commit stops growing at this size. */
export const BATCH_JOBS = 5000
export const BATCH_TEXT = 4 * 2 ** 20
/** How long the queue waits for a lock that a caller's open transaction may hold. */
const SHARED_LOCK_TIMEOUT = 100

export interface Call {
  readonly jobs: ReadonlyArray<NewJob>
  readonly resolve: (results: AddResults) => void
  readonly reject: (error: unknown) => void
}

interface Entry extends Call {
  readonly since: number
  withdrawn: boolean
}

interface Sending {
  readonly lockTimeout?: number | undefined
  /** It comes from the shared queue, so no other add is on offer to `ClaimOnAdd`. */
  readonly inQueue?: boolean
}

const mayWait = (job: NewJob): boolean => job.unique !== null || dependsOnKey(job)

/** The keys and `unique` values on which the order of adds counts. */
const orderKeysOf = ({ jobs }: Call): Array<string> =>
  jobs.flatMap(({ type, key, unique }) => [
    ...(key === null ? [] : [`${type}\0key ${key}`]),
    ...(unique === null ? [] : [`${type}\0unique ${unique}`]),
  ])

/**
 * Sends adds in the order they came, one statement at a time; those that arrive meanwhile share the next commit. An
 * add that has to wait for another transaction is sent separately, and only later adds of its key or value queue behind it.
 */
export class Adder {
  private readonly queue = new Set<Entry>()
  private readonly separate = new Map<string, Promise<void>>()
  private draining: Promise<void> | undefined

  constructor(
    private readonly calls: Calls,
    private readonly claimOnAdd: ClaimOnAdd,
  ) {}

  /** Answers how to withdraw the call, which works until it has been sent. */
  add(call: Call): () => void {
    const entry: Entry = { ...call, since: performance.now(), withdrawn: false }
    this.queue.add(entry)
    this.draining ??= this.drain()
    return () => {
      entry.withdrawn = true
      this.queue.delete(entry)
    }
  }

  async idle(): Promise<void> {
    await this.draining
  }

  private async drain(): Promise<void> {
    do {
      const batch = this.nextBatch()
      const lockTimeout = batch.some(({ jobs }) => jobs.some(mayWait)) ? SHARED_LOCK_TIMEOUT : undefined
      try {
        await this.send(batch, { lockTimeout, inQueue: true })
      } catch (error) {
        // One call's error must not fail the others, so each gets a transaction of its own.
        if (isUndone(error)) for (const entry of batch) this.sendSeparately(entry)
        else for (const entry of [...batch, ...this.takeOverdue()]) entry.reject(error)
      }
    } while (this.queue.size > 0)
    this.draining = undefined
  }

  private takeOverdue(): Array<Entry> {
    const overdue = [...this.queue].filter(({ since }) => performance.now() - since > Deadline.CONNECT)
    for (const entry of overdue) this.queue.delete(entry)
    return overdue
  }

  private nextBatch(): Array<Entry> {
    const batch = []
    let jobs = 0
    let text = 0
    for (const entry of this.queue) {
      const alone = mayFailLate(entry.jobs)
      if (jobs > 0 && (alone || jobs + entry.jobs.length > BATCH_JOBS || text > BATCH_TEXT)) break
      this.queue.delete(entry)
      if (this.separate.size > 0 && orderKeysOf(entry).some((orderKey) => this.separate.has(orderKey))) {
        this.sendSeparately(entry)
        continue
      }
      batch.push(entry)
      if (alone) break
      jobs += entry.jobs.length
      for (const job of entry.jobs) text += textIn(job)
    }
    return batch
  }

  private sendSeparately(entry: Entry): void {
    const orderKeys = orderKeysOf(entry)
    const done = Promise.all(new Set(orderKeys.map((orderKey) => this.separate.get(orderKey))))
      .then(() => {
        if (performance.now() - entry.since > deadlineFor(entry.jobs) * 0.9) {
          throw new Error("an earlier add of the same key or unique value is waiting for another transaction")
        }
        return this.send(entry.withdrawn ? [] : [entry])
      })
      .catch(entry.reject)
      .finally(() => {
        for (const orderKey of orderKeys) if (this.separate.get(orderKey) === done) this.separate.delete(orderKey)
      })
    for (const orderKey of orderKeys) this.separate.set(orderKey, done)
  }

  private async send(batch: ReadonlyArray<Entry>, { lockTimeout, inQueue = false }: Sending = {}): Promise<void> {
    const [first] = batch
    if (first === undefined) return
    const jobs = batch.length === 1 ? first.jobs : batch.flatMap((entry) => entry.jobs)
    const carried = inQueue ? this.claimOnAdd.add(jobs) : null
    const ids = (carried && (await carried)) ?? (await this.write(jobs, mayFailLate(first.jobs), lockTimeout))
    let from = 0
    for (const entry of batch) {
      entry.resolve(ids.slice(from, from + entry.jobs.length))
      from += entry.jobs.length
    }
  }

  private async write(jobs: ReadonlyArray<NewJob>, allOrNone: boolean, lockTimeout?: number): Promise<AddResults> {
    const callOptions: WriteOptions = {
      deadline: deadlineFor(jobs),
      lockTimeout,
      announce: jobs.every(mayWait) ? undefined : "work",
    }
    return (await this.calls.write<{ ids: AddResults }>("add", addRequest(jobs, allOrNone, false), callOptions)).ids
  }
}
