import type { NewChild, NewJob } from "../../../services/store/Store.js"
import { byteLength } from "../../../services/values/Text.js"
import { $, Code } from "../file/Stages.js"
import { total } from "../Keys.js"
import type { Transaction } from "../Transaction.js"
import { raisePerKey } from "./KeyQueue.js"
import * as Tags from "./Tags.js"

/** A longer payload goes to the `payloads` table. */
const INLINE_LENGTH = 512
/** The most jobs in one statement. */
const RUN = 2000

export interface Ancestry {
  readonly parent: number
  readonly root: number
  /** The parent's own `caller`. */
  readonly caller: number | null
}

type Run = readonly [NewJob, ...Array<NewJob>]

export const isLarge = (payload: string | null): payload is string => payload !== null && payload.length > INLINE_LENGTH

const isPlain = (job: NewJob): boolean =>
  job.key === null &&
  job.unique === null &&
  job.priority === 0 &&
  job.delay === 0 &&
  job.at === null &&
  !isLarge(job.payload)

const areAlike = (a: NewJob, b: NewJob): boolean =>
  a.type === b.type &&
  a.keep === b.keep &&
  a.keepUnsuccessful === b.keepUnsuccessful &&
  a.trace === b.trace &&
  a.perKey === b.perKey &&
  a.onChildFailure === b.onChildFailure

const firstStage = (tx: Transaction, type: number, job: NewJob, id: number, runAt: number): Code => {
  if (runAt > tx.now) return Code.delayed
  if (job.key === null) return job.priority === 0 ? Code.fresh : Code.ready
  const key = tx.keys.get(type, job.key)
  raisePerKey(key, job.perKey)
  const rows = tx.keys.shared(type, job.key)
  if (total(rows, "holders") < job.perKey && total(rows, "blocked") + total(rows, "rejoined") === 0) return Code.ready
  if (key.blocked === 0) key.head = id
  return Code.blocked
}

const insertRun = (tx: Transaction, first: number, run: Run, ancestry: Ancestry | undefined): void => {
  const [like] = run
  const type = tx.typeId(like.type)
  const rows = run.map((job, index) => {
    const { key, payload } = job
    const runAt = Math.max(tx.now, job.at ?? tx.now + job.delay)
    const stage = firstStage(tx, type, job, first + index, runAt)
    const turn = stage === Code.fresh || stage === Code.ready ? tx.takeTurns(1) : null
    const identity = ancestry !== undefined && job.unique === null ? (job as NewChild).identity : null
    const caller = ancestry === undefined ? null : (job as NewChild).called ? ancestry.parent : ancestry.caller
    tx.moved(type, key, null, stage)
    tx.work ||= stage !== Code.blocked
    if (isLarge(payload)) tx.sql.run`INSERT INTO payloads VALUES (${first + index}, ${payload})`
    const inline = isLarge(payload) ? byteLength(payload) : payload
    return [stage, key, job.priority, turn, runAt - tx.now, job.unique, identity, inline, caller]
  })
  // A child has no `keep` of its own: it goes with its root.
  tx.sql.run`
    INSERT OR FAIL INTO jobs (id, type, parent, root, per_key, collects, keep, created_at, trace,
      stage, key, priority, turn, run_at, unique_value, identity, payload, caller)
    SELECT ${first} + key, ${type}, ${ancestry?.parent ?? null}, ${ancestry?.root ?? null}, ${like.perKey},
      ${Number(like.onChildFailure === "collect")}, ${ancestry ? null : like.keep}, ${tx.now}, ${like.trace},
      value ->> 0, value ->> 1, value ->> 2, value ->> 3, ${tx.now} + (value ->> 4), value ->> 5, value ->> 6, value ->> 7,
      value ->> 8
    FROM jsonb_each(${JSON.stringify(rows)})`
}

/** What `insertRun` would do for jobs that differ only in their payloads, at half the cost. */
const insertPlain = (tx: Transaction, first: number, run: Run): void => {
  const [like] = run
  const type = tx.typeId(like.type)
  tx.sql.run`
    INSERT OR FAIL INTO jobs (id, type, stage, turn, run_at, collects, keep, created_at, trace, payload)
    SELECT ${first} + key, ${type}, ${$.fresh}, ${tx.takeTurns(run.length)} + key, ${tx.now},
      ${Number(like.onChildFailure === "collect")}, ${like.keep}, ${tx.now}, ${like.trace}, value
    FROM json_each(${JSON.stringify(run.map(({ payload }) => payload))})`
  tx.moved(type, null, null, Code.fresh, run.length)
  tx.work = true
}

/** A job with a deadline cannot stay `fresh`, which is claimed unchecked. */
const setDeadlines = (tx: Transaction, first: number, run: Run): void => {
  if (run.every(({ expires }) => expires === undefined)) return
  tx.sql.run`
    UPDATE OR FAIL jobs SET expires = given.value, start_by = run_at + given.value,
      stage = iif(stage = ${$.fresh}, ${$.ready}, stage)
    FROM json_each(${JSON.stringify(run.map(({ expires }) => expires ?? null))}) AS given
    WHERE jobs.id = ${first} + given.key AND given.value IS NOT NULL`
  tx.work = true
}

/** Gathers new jobs, so that one statement inserts many. Nothing may read the store between `push` and `flush`. */
export class Inserts {
  private first = 0
  private run: [NewJob, ...Array<NewJob>] | undefined

  constructor(
    private readonly tx: Transaction,
    private readonly ancestry?: Ancestry,
  ) {}

  /** Answers with the job's id. */
  push(job: NewJob): number {
    const id = this.tx.takeIds(1)
    if (this.run !== undefined && this.run.length < RUN && areAlike(this.run[0], job)) this.run.push(job)
    else {
      this.flush()
      this.first = id
      this.run = [job]
    }
    return id
  }

  flush(): void {
    const { tx, first, run, ancestry } = this
    if (run === undefined) return
    this.run = undefined
    if (ancestry === undefined && run.every(isPlain)) insertPlain(tx, first, run)
    else insertRun(tx, first, run, ancestry)
    Tags.insert(tx, first, run, ancestry?.parent)
    setDeadlines(tx, first, run)
    const { keepUnsuccessful } = run[0]
    if (keepUnsuccessful === undefined || ancestry !== undefined) return
    tx.sql.run`
      UPDATE jobs SET keep_unsuccessful = ${JSON.stringify(keepUnsuccessful)}
      WHERE id BETWEEN ${first} AND ${first + run.length - 1}`
  }
}
