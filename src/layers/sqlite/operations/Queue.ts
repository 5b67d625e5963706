import { Fragment } from "../file/Sql.js"
import { $, unstarted } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"
import * as Ranges from "./Ranges.js"
import { charge } from "./Rows.js"

/** A claimable job. A fresh one has only the first five fields, since each field read costs as much as an index. */
export type Candidate = [
  id: number,
  turn: number,
  runAt: number,
  /** The payload, or its size when it is kept apart. */
  payload: string | number | null,
  trace: string | null,
  priority?: number,
  key?: string | null,
  claim?: number,
  /** The number that its next claim has. */
  attempt?: number,
  spent?: number,
  step?: number,
  undo?: number,
]

/** A job that undoes may have had its only attempt refunded. */
const nextAttempt = new Fragment(`max(1, attempt + ${charge.text})`)
const columns = new Fragment(
  `id, turn, run_at, payload, trace, priority, key, claim, ${nextAttempt.text}, spent, step, undo`,
)

const started = new Fragment(`NOT (${unstarted.text})`)

const isFresh = (candidate: Candidate): boolean => candidate.length === 5
const inOrder = (a: Candidate, b: Candidate): number => (b[5] ?? 0) - (a[5] ?? 0) || a[1] - b[1]

/** The first `count` claimable jobs of a type, by priority and then by turn. */
export const front = (tx: Transaction, type: number, count: number): Array<Candidate> => {
  const fresh = tx.sql.tuples<Candidate>`
    SELECT id, turn, run_at, payload, trace FROM jobs INDEXED BY jobs_by_stage
    WHERE type = ${type} AND stage = ${$.fresh} ORDER BY id LIMIT ${count} + 0`
  const ready = tx.sql.tuples<Candidate>`
    SELECT ${columns} FROM jobs INDEXED BY jobs_ready
    WHERE type = ${type} AND stage = ${$.ready} AND (start_by IS NULL OR start_by > ${tx.now} OR ${started})
    ORDER BY priority DESC, turn LIMIT ${count} + 0`
  if (ready.length === 0 || fresh.length === 0) return ready.length === 0 ? fresh : ready
  return ready.concat(fresh).sort(inOrder).slice(0, count)
}

export const suspects = (tx: Transaction, type: number, count: number): Array<Candidate> =>
  tx.sql.tuples<Candidate>`
    SELECT ${columns} FROM jobs INDEXED BY jobs_by_stage
    WHERE type = ${type} AND stage = ${$.suspect} AND (start_by IS NULL OR start_by > ${tx.now} OR ${started})
    ORDER BY id LIMIT ${count} + 0`

/** Marks jobs as running. The fresh ones among them must be the type's first. */
export const markRunning = (tx: Transaction, type: number, worker: number, jobs: ReadonlyArray<Candidate>): void => {
  if (jobs.length === 0) return
  const lastFresh = jobs.findLast(isFresh)
  if (lastFresh !== undefined) Ranges.markRunning(tx, [type, lastFresh[0], worker, tx.now])
  const others = jobs.filter((job) => !isFresh(job)).map(([id]) => id)
  if (others.length > 0) {
    tx.sql.run`
      UPDATE OR FAIL jobs SET stage = ${$.running}, worker = ${worker}, claim = claim + 1, attempt = ${nextAttempt},
        progress = iif(resumes, progress, NULL), started_before = started_at,
        started_at = coalesce(iif(resumes, started_at, NULL), ${tx.now})
      WHERE id IN (SELECT value FROM json_each(${JSON.stringify(others)}))`
  }
  const waited = jobs.reduce((sum, job) => sum + Math.max(0, tx.now - job[2]), 0)
  tx.claimed(type, jobs.length, waited)
}
