import { EXPIRED } from "../../../services/store/Records.js"
import type { RescheduleVerdict, Rescheduling } from "../../../services/store/Store.js"
import type { Sql } from "../file/Sql.js"
import { $, Code, hasEnded, unstarted } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"
import { enqueue } from "./KeyQueue.js"
import { type Job, jobColumns, load, move, rowId } from "./Rows.js"
import { stop } from "./Transitions.js"

// When a job that has not started is due, and by when it must start.

export const nextExpiry = (sql: Sql, now: number): number | null =>
  sql.value<number>`
    SELECT start_by - ${now} FROM jobs INDEXED BY jobs_by_deadline WHERE start_by IS NOT NULL AND ${unstarted}
    ORDER BY start_by LIMIT 1` ?? null

export const expire = (tx: Transaction, limit: number): void => {
  const overdue = tx.sql.values<number>`
    SELECT id FROM jobs INDEXED BY jobs_by_deadline WHERE start_by <= ${tx.now} AND ${unstarted}
    ORDER BY start_by LIMIT ${limit} + 0`
  for (const id of overdue) stop(tx, load(tx, id) as Job, EXPIRED)
}

const setDue = (tx: Transaction, job: Job, due: number): void => {
  tx.sql.run`UPDATE jobs SET run_at = ${due}, start_by = ${due} + expires WHERE id = ${job.id}`
  if (due > tx.now) tx.sql.run`UPDATE jobs SET stage = ${move(tx, job, Code.delayed)} WHERE id = ${job.id}`
  else if (job.stage === Code.delayed) enqueue(tx, job)
}

export const reschedule = (tx: Transaction, id: string, { delay, at, priority }: Rescheduling): RescheduleVerdict => {
  const job = tx.sql.row<Job & { unstarted: number }>`
    SELECT ${jobColumns}, ${unstarted} AS unstarted FROM jobs WHERE id = ${rowId(id)}`
  if (job === undefined) return "not-found"
  if (hasEnded(job.stage)) return "finished"
  if (job.unstarted === 0) return "started"
  if (delay !== null || at !== null) setDue(tx, job, Math.max(tx.now, at ?? tx.now + (delay as number)))
  if (priority !== null) {
    tx.sql.run`
      UPDATE jobs SET priority = ${priority}, stage = iif(stage = ${$.fresh}, ${$.ready}, stage) WHERE id = ${job.id}`
  }
  tx.work = true
  return "rescheduled"
}
